package discovery

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/hail/hail/internal/wire"
)

// LocalDomain is the domain of Multicast DNS. RFC 6762 §3.
var LocalDomain = wire.MustParseName("local")

// linkLocalZones are looked up by multicast alone. RFC 6762 §3, §4.
var linkLocalZones = []wire.Name{
	LocalDomain, wire.MustParseName("254.169.in-addr.arpa"),
	wire.MustParseName("8.e.f.ip6.arpa"), wire.MustParseName("9.e.f.ip6.arpa"),
	wire.MustParseName("a.e.f.ip6.arpa"), wire.MustParseName("b.e.f.ip6.arpa"),
}

// IsLinkLocal reports whether a name belongs to Multicast DNS.
func IsLinkLocal(name wire.Name) bool { return slices.ContainsFunc(linkLocalZones, name.Within) }

// Normalise puts a label in the form that we publish: precomposed, and with no
// byte-order mark (RFC 6762 §16). Bytes that are not UTF-8 are left alone.
func Normalise(label string) string {
	if !utf8.ValidString(label) {
		return label
	}
	return norm.NFC.String(strings.TrimLeft(label, "\ufeff"))
}

// NormaliseName applies [Normalise] to each label, unless that makes the name invalid.
func NormaliseName(name wire.Name) wire.Name {
	var labels []string
	for label := range name.Labels() {
		labels = append(labels, Normalise(label))
	}
	if normal, err := wire.NewName(labels...); err == nil {
		return normal
	}
	return name
}

// NormaliseRecord applies [NormaliseName] to a record's name, and to the one that it leads to.
func NormaliseRecord(r wire.Record) wire.Record {
	r.Name = NormaliseName(r.Name)
	if target, ok := r.Target(); ok {
		r.Data = wire.NameData(NormaliseName(target))
	} else if srv, ok := r.SRV(); ok {
		srv.Target = NormaliseName(srv.Target)
		r.Data = srv.Data()
	}
	return r
}

// CheckInstance applies the rules of §4.1.1 to a name that is to be published.
func CheckInstance(name string) error {
	const valid = `a valid one is "Office Printer"`
	normal := Normalise(name)
	switch {
	case normal == "":
		return Invalidf("the service name is empty; %s", valid)
	case !utf8.ValidString(name):
		return Invalidf("service name %q is not UTF-8; %s", name, valid)
	case len(normal) > wire.MaxLabel:
		return Invalidf("service name %q is %d bytes long, and at most 63 fit; %s", name, len(normal), valid)
	case strings.ContainsFunc(name, isControl):
		return Invalidf("service name %q holds a control character; %s", name, valid)
	}
	return nil
}

func isControl(r rune) bool { return r < ' ' || r == 0x7f }

// ParseHost reads a host's name. A single label with no final dot is in local.
func ParseHost(text string) (wire.Name, error) {
	name, err := wire.ParseName(text)
	if err == nil && name.IsRoot() {
		err = errors.New("it is only a dot")
	}
	if err == nil && name.LabelCount() == 1 && !strings.HasSuffix(text, ".") {
		name, err = name.Join(LocalDomain)
	}
	if err != nil {
		return name, Invalidf("%q is not a host name: %w; a valid one is printer.local", text, err)
	}
	return name, nil
}

// ParseHostLabel reads a name for this host, with or without ".local".
func ParseHostLabel(text string) (string, error) {
	name, err := ParseHost(text)
	if err != nil {
		return "", err
	}
	label, domain := NormaliseName(name).Cut()
	if !domain.Equal(LocalDomain) || !utf8.ValidString(label) || strings.ContainsFunc(label, isControl) {
		return "", Invalidf("%q is not a name for this host: it must be one label of text, such as printer or printer.local", text)
	}
	return label, nil
}

// Truncate cuts text to at most size bytes, between characters.
func Truncate(text string, size int) string {
	if len(text) <= size {
		return text
	}
	for end := size; end > 0 && end > size-utf8.UTFMax; end-- {
		if utf8.RuneStart(text[end]) {
			return text[:end]
		}
	}
	return text[:size]
}
