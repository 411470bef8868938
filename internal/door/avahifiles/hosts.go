package avahifiles

import (
	"errors"
	"net/netip"
	"strings"
	"unicode/utf8"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/textfile"
)

// staticHost is a name and an address from the file hosts.
type staticHost struct {
	name string
	addr netip.Addr
}

// parseHosts returns what is sound, in order, and a fault for each line that is not.
func parseHosts(path, text string) (hosts []staticHost, faults []error) {
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		found, err := parseHostsLine(line)
		if hosts = append(hosts, found...); err != nil {
			faults = append(faults, &textfile.Error{File: path, Line: i + 1, Err: err})
		}
	}
	return hosts, faults
}

func parseHostsLine(line string) (hosts []staticHost, err error) {
	words := strings.Fields(line)
	switch {
	case len(words) == 0:
		return nil, nil
	case !utf8.ValidString(line):
		return nil, textfile.ErrNotUTF8
	case len(words) == 1:
		return nil, errors.New("a line needs an address and a name, such as 192.0.2.7 printer.local")
	}
	addr, err := avahi.ParseAddress(words[0])
	if err != nil {
		return nil, err
	}
	for _, word := range words[1:] {
		name, err := avahi.ParseHostName(word)
		if err != nil {
			return hosts, err
		}
		hosts = append(hosts, staticHost{avahi.NameText(name), addr})
	}
	return hosts, nil
}
