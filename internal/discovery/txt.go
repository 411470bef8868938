package discovery

import (
	"slices"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// TXTStrings lists the non-empty strings of TXT data in order. Data that cannot be decoded has none.
func TXTStrings(data wire.Data) []string {
	texts, _ := data.Strings()
	return slices.DeleteFunc(texts, func(text string) bool { return text == "" })
}

// TXTData encodes strings for publishing, by the rules of §6.
func TXTData(texts []string) (wire.Data, error) {
	const valid = "valid ones are path=/admin, note= and secure"
	for _, text := range texts {
		key, _, _ := strings.Cut(text, "=")
		switch {
		case len(text) > wire.MaxString:
			return "", Invalidf("TXT string %.20q… is %d bytes long, and at most 255 fit; %s", text, len(text), valid)
		case key == "" && text != "":
			return "", Invalidf("TXT string %q has no key before its =; %s", text, valid)
		case strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || r > '~' }):
			return "", Invalidf("TXT key %q is not printable ASCII; %s", key, valid)
		}
	}
	return wire.StringsData(texts...)
}
