package zonefile

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// maxTTL leaves the top bit clear. RFC 2181 §8.
const maxTTL = math.MaxInt32

var errNoOrigin = errors.New("a relative name needs an origin: add $ORIGIN, or give the zone's name with the file")

// cutByte reads one byte of text, which may be escaped as \X or \DDD. RFC 1035 §5.1.
func cutByte(text string) (c byte, rest string, err error) {
	switch {
	case text[0] != '\\':
		return text[0], text[1:], nil
	case len(text) >= 2 && !isDigit(text[1]):
		return text[1], text[2:], nil
	case len(text) >= 4:
		if value, err := strconv.ParseUint(text[1:4], 10, 8); err == nil {
			return byte(value), text[4:], nil
		}
	}
	return 0, "", wire.ErrBadEscape
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func appendUnescaped(b []byte, text string) ([]byte, error) {
	for text != "" {
		c, rest, err := cutByte(text)
		if err != nil {
			return b, err
		}
		b, text = append(b, c), rest
	}
	return b, nil
}

// appendLabels appends a name's labels in wire form, and reports whether it ended in a dot.
func appendLabels(b []byte, text string) (_ []byte, absolute bool, err error) {
	if text == "." {
		return b, true, nil
	}
	for {
		start := len(b)
		b = append(b, 0)
		for text != "" && text[0] != '.' {
			c := text[0]
			if c != '\\' {
				text = text[1:]
			} else if c, text, err = cutByte(text); err != nil {
				return b, false, err
			}
			b = append(b, c)
		}
		switch length := len(b) - start - 1; {
		case length == 0:
			return b, false, wire.ErrEmptyLabel
		case length > wire.MaxLabel:
			return b, false, wire.ErrLongLabel
		default:
			b[start] = byte(length)
		}
		if text == "" || text == "." {
			return b, text == ".", nil
		}
		text = text[1:]
	}
}

// name reads a name, which is relative to the origin unless it ends in a dot.
func (r *reader) name(w word) (wire.Name, error) {
	var scratch [2 * wire.MaxName]byte
	labels, absolute := scratch[:0], false
	if w.text != "@" || w.quoted {
		var err error
		if labels, absolute, err = appendLabels(labels, w.text); err != nil {
			return wire.Name{}, err
		}
	}
	written := len(labels)
	switch {
	case absolute:
		labels = append(labels, 0)
	case r.origin == nil:
		return wire.Name{}, errNoOrigin
	default:
		labels = r.origin.AppendWire(labels)
	}
	if len(labels) > wire.MaxName {
		return wire.Name{}, wire.ErrLongName
	}
	name, _, err := wire.CutName(wire.Data(labels))
	if !absolute && repeatsOrigin(labels, written) {
		r.report.Warnf(r.at, "%s has no final dot, so it means %v", quote(w.text), name)
	}
	return name, err
}

// repeatsOrigin reports whether the written part of a name ends with the
// origin that was then put after it.
func repeatsOrigin(labels []byte, written int) bool {
	origin, at := labels[written:len(labels)-1], 0
	for written-at > len(origin) {
		at += 1 + int(labels[at])
	}
	return len(origin) > 0 && written-at == len(origin) && wire.EqualFold(string(labels[at:written]), string(origin))
}

// parseSeconds reads a plain number, or BIND's form with units such as 1h30m.
func parseSeconds(text string, limit uint32) (uint32, error) {
	units := [...]uint64{1, 60, 3600, 86400, 604800}
	total := uint64(0)
	for rest, more := text, true; more; more = rest != "" {
		digits := 0
		for digits < len(rest) && isDigit(rest[digits]) {
			digits++
		}
		unit := 0
		if digits < len(rest) {
			unit = strings.IndexByte("smhdw", rest[digits]|0x20)
		}
		if digits == 0 || unit < 0 {
			return 0, errors.New("not a time such as 3600 or 1h30m")
		}
		count, err := strconv.ParseUint(rest[:digits], 10, 32)
		if total += count * units[unit]; err != nil || total > uint64(limit) {
			return 0, fmt.Errorf("more than %d seconds", limit)
		}
		rest = rest[min(digits+1, len(rest)):]
	}
	return uint32(total), nil
}
