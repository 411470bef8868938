package dnssec

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// RootAnchors returns the root zone's key-signing keys of 2017 and 2024, as IANA publishes them.
func RootAnchors() []wire.Record {
	return rrtext.MustParse(
		". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
		". DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16",
	)
}

// ReadAnchors reads a file of trust anchors.
func ReadAnchors(path string) ([]wire.Record, error) {
	text, err := textfile.ReadLoose(path, 1<<20)
	if err != nil {
		return nil, err
	}
	anchors, err := ParseAnchors(text)
	if err != nil {
		return nil, &textfile.Error{File: path, Err: err}
	}
	return anchors, nil
}

// ParseAnchors reads one or more DS or DNSKEY records in zone-file form.
func ParseAnchors(text string) ([]wire.Record, error) {
	parser := dns.NewZoneParser(strings.NewReader(flushLeft(text)), ".", "")
	parser.SetDefaultTTL(0)
	var anchors []wire.Record
	for rr, more := parser.Next(); more; rr, more = parser.Next() {
		anchor, err := rrtext.FromRR(rr)
		if err == nil {
			err = checkAnchor(anchor)
		}
		if err != nil {
			return nil, fmt.Errorf("trust anchor %d, for %s: %w", len(anchors)+1, rr.Header().Name, err)
		}
		anchors = append(anchors, anchor)
	}
	if err := parser.Err(); err != nil {
		return nil, fmt.Errorf("want DS or DNSKEY records in zone-file form: %s", strings.TrimPrefix(err.Error(), "dns: "))
	}
	if len(anchors) == 0 {
		return nil, errors.New("no DS or DNSKEY record")
	}
	return anchors, nil
}

// flushLeft unindents each line that starts with a name. In a zone file it would
// take the owner of the line above, but here it has just been pasted.
func flushLeft(text string) string {
	var flush strings.Builder
	for line := range strings.Lines(text + "\n") {
		if words := strings.Fields(line); len(words) > 0 && strings.Contains(words[0], ".") {
			line = strings.TrimLeft(line, " \t")
		}
		flush.WriteString(line)
	}
	return flush.String()
}

func checkAnchor(r wire.Record) error {
	switch {
	case r.Type != wire.TypeDS && r.Type != wire.TypeDNSKEY || r.Class != wire.ClassIN:
		return fmt.Errorf("want IN DS or IN DNSKEY, not %v %s", r.Class, rrtext.Type(r.Type))
	case !utf8.ValidString(r.Name.String()):
		return textfile.ErrNotUTF8
	case len(r.Data) <= keyHeader:
		return errors.New("the digest or key is missing")
	case r.Type == wire.TypeDS && digests[r.Data[3]] != 0 && digests[r.Data[3]].Size() != len(r.Data)-4:
		return fmt.Errorf("a %v digest has %d bytes, not %d", digests[r.Data[3]], digests[r.Data[3]].Size(), len(r.Data)-4)
	case r.Type == wire.TypeDNSKEY && algorithms[r.Data[3]] != nil && fingerprints([]wire.Record{r}) == nil:
		return errors.New("the key is revoked, or is not a zone key")
	}
	return nil
}
