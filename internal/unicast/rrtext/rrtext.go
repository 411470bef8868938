// Package rrtext reads and writes single records of any type as zone-file text.
package rrtext

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

// DefaultTTL is given to a record that names none.
const DefaultTTL = 3600

// position is how miekg/dns ends its messages. The caller knows the real line.
var position = regexp.MustCompile(` at line: \d+:\d+$`)

// Parse reads one record, whose relative names lie under origin.
func Parse(text string, origin wire.Name) (wire.Record, error) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "$") {
		return wire.Record{}, fmt.Errorf("%s is a directive, not a record", strings.Fields(text)[0])
	}
	parser := dns.NewZoneParser(strings.NewReader(text+"\n"), Name(origin), "")
	parser.SetDefaultTTL(DefaultTTL)
	rr, ok := parser.Next()
	if err := parser.Err(); err != nil {
		return wire.Record{}, errors.New(position.ReplaceAllString(strings.TrimPrefix(err.Error(), "dns: "), ""))
	}
	if !ok {
		return wire.Record{}, errors.New("no record")
	}
	return FromRR(rr)
}

// MustParse is [Parse] for records written in the source, with absolute names.
func MustParse(lines ...string) (records []wire.Record) {
	for _, line := range lines {
		record, err := Parse(line, wire.Name{})
		if err != nil {
			panic(fmt.Sprintf("rrtext: record %q: %v", line, err))
		}
		records = append(records, record)
	}
	return records
}

// FromRR converts a record of miekg/dns.
func FromRR(rr dns.RR) (wire.Record, error) {
	// Its parser leaves type lists as written, and takes every hash for SHA-1.
	switch rr := rr.(type) {
	case *dns.NSEC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NXT:
		slices.Sort(rr.TypeBitMap)
	case *dns.CSYNC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NSEC3:
		slices.Sort(rr.TypeBitMap)
		rr.SaltLength, rr.HashLength = uint8(len(rr.Salt)/2), uint8(len(rr.NextDomain)*5/8)
	}
	packet, err := (&dns.Msg{Answer: []dns.RR{rr}}).Pack()
	if err != nil {
		return wire.Record{}, err
	}
	message, err := wire.Parse(packet, wire.Unicast)
	if err != nil {
		return wire.Record{}, err
	}
	return message.Answers[0], nil
}

// ToRR converts a record for miekg/dns.
func ToRR(r wire.Record) (dns.RR, error) {
	header := dns.RR_Header{Name: Name(r.Name), Rrtype: uint16(r.Type), Class: uint16(r.Class), Ttl: r.TTL, Rdlength: uint16(len(r.Data))}
	rr, _, err := dns.UnpackRRWithHeader(header, []byte(r.Data), 0)
	return rr, err
}

// Name writes a name in ASCII, escaped as a zone file needs. RFC 1035 §5.1.
func Name(name wire.Name) string {
	if name.IsRoot() {
		return "."
	}
	var text []byte
	for label := range name.Labels() {
		for _, c := range []byte(label) {
			switch {
			case c <= ' ' || c > '~':
				text = fmt.Appendf(text, `\%03d`, c)
			case strings.IndexByte(`."();\@$`, c) >= 0:
				text = append(text, '\\', c)
			default:
				text = append(text, c)
			}
		}
		text = append(text, '.')
	}
	return string(text)
}

// Type writes a type's mnemonic, or the TYPEn form of RFC 3597 §5.
func Type(t wire.Type) string {
	if t == 0 || t == 0xffff { // miekg/dns has words for these that no one else reads
		return t.String()
	}
	return dns.Type(t).String()
}

// ParseType reads what [Type] writes, in any letter case.
func ParseType(text string) (wire.Type, bool) {
	return parseMnemonic[wire.Type](text, "TYPE", dns.StringToType)
}

// ParseClass reads a class's mnemonic or its CLASSn form, in any letter case.
func ParseClass(text string) (wire.Class, bool) {
	return parseMnemonic[wire.Class](text, "CLASS", dns.StringToClass)
}

func parseMnemonic[T ~uint16](text, prefix string, known map[string]uint16) (T, bool) {
	text = strings.ToUpper(text)
	if value, ok := known[text]; ok {
		return T(value), true
	}
	digits, generic := strings.CutPrefix(text, prefix)
	value, err := strconv.ParseUint(digits, 10, 16)
	return T(value), generic && err == nil
}

// Data writes a record's data in printable ASCII. Data that has no form of its
// own, or does not fit its type, takes the generic form of RFC 3597 §5.
func Data(r wire.Record) string {
	if text, ok := typedData(r); ok {
		return text
	}
	return strings.TrimSpace(fmt.Sprintf(`\# %d %X`, len(r.Data), string(r.Data)))
}

func typedData(r wire.Record) (string, bool) {
	rr, err := ToRR(r)
	if err != nil || r.Data == "" || r.Type.IsMeta() || r.Type == wire.TypeNULL {
		return "", false
	}
	if _, unknown := rr.(*dns.RFC3597); unknown {
		return "", false
	}
	// miekg/dns forgives data that is cut short, and would print zeros for the rest.
	if again, err := FromRR(dns.Copy(rr)); err != nil || again.Data != r.Data {
		return "", false
	}
	text := strings.TrimSpace(strings.TrimPrefix(rr.String(), rr.Header().String()))
	printable := !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' })
	return escapedPair.ReplaceAllStringFunc(text, respell), printable
}

var escapedPair = regexp.MustCompile(`\\.`)

// respell writes two of miekg/dns's escapes as BIND does, so that no name holds a blank.
func respell(pair string) string {
	switch pair {
	case `\ `:
		return `\032`
	case `\'`:
		return `'`
	}
	return pair
}

// Line writes a whole record.
func Line(r wire.Record) string {
	return fmt.Sprintf("%s %d %v %s %s", Name(r.Name), r.TTL, r.Class, Type(r.Type), Data(r))
}

// IsAbsolute reports whether the text of a name ends in a dot that is not escaped.
func IsAbsolute(text string) bool {
	rest, dotted := strings.CutSuffix(text, ".")
	return dotted && (len(rest)-len(strings.TrimRight(rest, `\`)))%2 == 0
}

// Question writes a question's name, class and type.
func Question(q wire.Question) string {
	return fmt.Sprintf("%s %v %s", Name(q.Name), q.Class, Type(q.Type))
}
