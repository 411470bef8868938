package wire

import (
	"fmt"
	"strconv"
)

// ParseName reads a name whose labels are joined by dots. The final dot is
// optional. \DDD is the byte with that decimal value, and a backslash before
// anything else means that character. RFC 1035 §5.1, RFC 6763 §4.3.
func ParseName(text string) (Name, error) {
	if text == "." {
		return Name{}, nil
	}
	var labels []string
	for more := true; more; more = text != "" {
		label, rest, err := CutLabel(text, '.')
		if err != nil {
			return Name{}, err
		}
		labels, text = append(labels, label), rest
	}
	return NewName(labels...)
}

// MustParseName is [ParseName] for names written in the source.
func MustParseName(text string) Name {
	name, err := ParseName(text)
	if err != nil {
		panic(fmt.Sprintf("wire: name %q: %v", text, err))
	}
	return name
}

// CutLabel unescapes text up to the first unescaped separator, and returns
// what follows that separator.
func CutLabel(text string, separator byte) (label, rest string, err error) {
	raw := make([]byte, 0, MaxLabel)
	for text != "" {
		c, width := text[0], 1
		switch c {
		case separator:
			return string(raw), text[1:], nil
		case '\\':
			if c, width, err = unescape(text); err != nil {
				return "", "", err
			}
		}
		raw, text = append(raw, c), text[width:]
	}
	return string(raw), "", nil
}

func unescape(text string) (c byte, width int, err error) {
	if len(text) < 2 {
		return 0, 0, ErrBadEscape
	}
	if len(text) < 4 || !isDigit(text[1]) || !isDigit(text[2]) || !isDigit(text[3]) {
		return text[1], 2, nil
	}
	value, err := strconv.ParseUint(text[1:4], 10, 8)
	if err != nil {
		return 0, 0, ErrBadEscape
	}
	return byte(value), 4, nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// String writes n with a final dot, escaped as DNS-SD programs expect: \. and
// \\, and \DDD for the space and the bytes below it. Higher bytes are left
// alone, so the result is not yet safe for a terminal.
func (n Name) String() string {
	if n.IsRoot() {
		return "."
	}
	text := make([]byte, 0, 2*MaxLabel)
	for label := range n.Labels() {
		text = append(AppendLabel(text, label), '.')
	}
	return string(text)
}

// AppendLabel appends one raw label, escaped as in [Name.String].
func AppendLabel(text []byte, label string) []byte {
	for i := range len(label) {
		switch c := label[i]; {
		case c == '.' || c == '\\':
			text = append(text, '\\', c)
		case c <= ' ':
			text = append(text, '\\', '0', '0'+c/10, '0'+c%10)
		default:
			text = append(text, c)
		}
	}
	return text
}
