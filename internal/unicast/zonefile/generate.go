package zonefile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/wire"
)

var (
	rangePattern = regexp.MustCompile(`^(\d+)-(\d+)(?:/(\d+))?$`)
	// Its groups are the offset, width and base of ${0,3,d}.
	modifierPattern = regexp.MustCompile(`^\{([-+]?\d{1,9})(?:,(\d{1,3})(?:,([doxXnN]))?)?\}`)
)

// generate follows BIND's $GENERATE START-STOP[/STEP] OWNER [TTL] [CLASS] TYPE DATA.
func (r *reader) generate(args []word, comments []string) error {
	if len(args) < 4 {
		return errors.New("takes a range, an owner, a type and data")
	}
	start, stop, step, err := parseRange(args[0].text)
	if err != nil {
		return err
	}
	if (stop-start)/step >= int64(r.limits.Records-r.records) {
		return r.tooManyRecords()
	}
	words, err := unquoteData(args[1:])
	if err != nil {
		return err
	}
	templates := make([]template, len(words))
	for i, w := range words {
		if templates[i], err = parseTemplate(w.text); err != nil {
			return err
		}
	}

	owner, badOwner := r.owner, r.badOwner
	defer func() { r.owner, r.badOwner = owner, badOwner }()
	e := entry{words: words, comments: comments}
	for n := start; n <= stop; n += step {
		for i, t := range templates {
			if words[i].text, err = t.expand(n); err != nil {
				return err
			}
		}
		before := r.recordBytes
		if err := r.recordEntry(&e); err != nil {
			return fmt.Errorf("at %d: %w", n, err)
		}
		// The records only grow with the counter, so there is no need to make them to know.
		if r.recordBytes+(r.recordBytes-before)*((stop-n)/step) > r.limits.Bytes {
			return r.tooManyBytes()
		}
	}
	return nil
}

func parseRange(text string) (start, stop, step int64, err error) {
	bad := fmt.Errorf("%s is not a rising range such as 1-100 or 0-254/2, within 2147483647", quote(text))
	match := rangePattern.FindStringSubmatch(text)
	if match == nil {
		return 0, 0, 0, bad
	}
	numbers := [3]int64{2: 1}
	for i, digits := range match[1:] {
		if digits != "" && err == nil {
			numbers[i], err = strconv.ParseInt(digits, 10, 32)
		}
	}
	if err != nil || numbers[0] > numbers[1] || numbers[2] == 0 {
		return 0, 0, 0, bad
	}
	return numbers[0], numbers[1], numbers[2], nil
}

// unquoteData opens the quotes that BIND needs around data of several fields,
// as in MX "10 mail$". In TXT, they are the string's own unless it has others.
func unquoteData(words []word) ([]word, error) {
	h, data, err := cutHeader(words[1:])
	if err != nil || len(data) != 1 || !data[0].quoted {
		return words, err
	}
	if (h.kind == wire.TypeTXT || h.kind == typeSPF) && !strings.HasPrefix(data[0].text, `\"`) {
		return words, nil
	}
	inner := entry{words: slices.Clone(words[:len(words)-1])}
	inner.scan(strings.ReplaceAll(data[0].text, `\"`, `"`), false)
	return inner.words, inner.err
}

// template is a word in which $ stands for the counter.
type template []piece

// piece is fixed text, and after it the counter if base is set.
type piece struct {
	text          string
	offset, width int
	base          byte
}

func parseTemplate(text string) (template, error) {
	var t template
	var fixed []byte
	for text != "" {
		switch {
		case strings.HasPrefix(text, "$$"):
			fixed, text = append(fixed, '$'), text[2:]
		case text[0] == '\\' && len(text) > 1:
			fixed, text = append(fixed, text[:2]...), text[2:]
		case text[0] != '$':
			fixed, text = append(fixed, text[0]), text[1:]
		case !strings.HasPrefix(text, "${"):
			t, fixed, text = append(t, piece{text: string(fixed), base: 'd'}), nil, text[1:]
		default:
			match := modifierPattern.FindStringSubmatch(text[1:])
			if match == nil {
				return nil, fmt.Errorf("%s is not ${OFFSET,WIDTH,BASE} with a base of d, o, x, X, n or N", quote(text))
			}
			offset, _ := strconv.Atoi(match[1]) // the pattern lets only small numbers by
			width, _ := strconv.Atoi(match[2])
			t, fixed, text = append(t, piece{string(fixed), offset, width, (match[3] + "d")[0]}), nil, text[1+len(match[0]):]
		}
	}
	return append(t, piece{text: string(fixed)}), nil
}

func (t template) expand(n int64) (string, error) {
	if len(t) == 1 {
		return t[0].text, nil
	}
	var text []byte
	for _, p := range t {
		text = append(text, p.text...)
		switch value := n + int64(p.offset); {
		case len(text) > 4*wire.MaxMessage:
			return "", errors.New("makes a word longer than any record can hold")
		case p.base == 0:
		case value < 0:
			return "", fmt.Errorf("the offset %d takes %d below zero", p.offset, n)
		case p.base == 'n':
			text = appendNibbles(text, value, p.width, "0123456789abcdef")
		case p.base == 'N':
			text = appendNibbles(text, value, p.width, "0123456789ABCDEF")
		default:
			text = fmt.Appendf(text, "%0*"+string(p.base), p.width, value)
		}
	}
	return string(text), nil
}

// appendNibbles writes hex digits as labels, lowest first, as ip6.arpa has them. Width counts the dots.
func appendNibbles(text []byte, value int64, width int, digits string) []byte {
	for end := len(text) + width; ; {
		text, value = append(text, digits[value&0xf]), value>>4
		if value != 0 || len(text) < end {
			text = append(text, '.')
		}
		if value == 0 && len(text) >= end {
			return text
		}
	}
}
