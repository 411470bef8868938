package textfile

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// sampleSize is how much of a file shows its encoding.
const sampleSize = 4096

// encoding is one of Unicode's encoding schemes.
type encoding struct {
	width     int // bytes in a code unit
	bigEndian bool
}

// detect goes by the byte-order mark, or else by where the zero bytes fall:
// text in UTF-8 has none, and every ASCII character in the wider forms has some.
func detect(raw string) encoding {
	wide := []encoding{{4, false}, {4, true}, {2, false}, {2, true}}
	for _, e := range wide {
		if len(raw) >= e.width && e.unit(raw) == '\ufeff' {
			return e
		}
	}
	sample := raw[:min(len(raw), sampleSize)]
	for _, e := range wide {
		if e.mostlyASCII(sample) {
			return e
		}
	}
	return encoding{width: 1}
}

func (e encoding) mostlyASCII(sample string) bool {
	ascii := 0
	for at := 0; at+e.width <= len(sample); at += e.width {
		if unit := e.unit(sample[at:]); 0 < unit && unit < utf8.RuneSelf {
			ascii++
		}
	}
	return 3*ascii > len(sample)/e.width
}

// unit returns the code unit at the start of raw.
func (e encoding) unit(raw string) (unit rune) {
	for i := range e.width {
		if !e.bigEndian {
			i = e.width - 1 - i
		}
		unit = unit<<8 | rune(raw[i])
	}
	return unit
}

// decode returns raw as UTF-8, or as much of it as comes before the first fault.
func (e encoding) decode(raw string) (text string, sound bool) {
	if e.width == 1 {
		return raw, true
	}
	var decoded strings.Builder
	for ; len(raw) >= e.width; raw = raw[e.width:] {
		r := e.unit(raw)
		if e.width == 2 && utf16.IsSurrogate(r) && len(raw) >= 4 {
			if pair := utf16.DecodeRune(r, e.unit(raw[2:])); pair != utf8.RuneError {
				r, raw = pair, raw[2:]
			}
		}
		if !utf8.ValidRune(r) {
			break
		}
		decoded.WriteRune(r)
	}
	return decoded.String(), raw == ""
}
