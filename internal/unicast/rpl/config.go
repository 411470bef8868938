package rpl

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/hail/hail/internal/textfile"
)

// unusedKeys steer an iterating resolver, which no family has.
var unusedKeys = []string{
	"stub-addr", "stub-name", "forward-addr", "do-ip4", "do-ip6", "query-minimization",
	"harden-glue", "do-not-query-localhost", "domain-insecure",
}

// endOfValue is what may follow a closing quote: nothing, or a comment that
// cannot be taken for the start of an inner string.
var endOfValue = regexp.MustCompile(`^($|\s+[#;]|[#;][^"]*$)`)

// config reads up to CONFIG_END. Only indented lines under "server:" count.
func (p *parser) config() error {
	inServer := false
	for p.next() {
		if p.keyword() == "CONFIG_END" {
			return p.arguments(0)
		}
		if strings.HasPrefix(p.words[0], "#") {
			continue
		}
		key, value, ok := strings.Cut(p.text, ":")
		if key = strings.ToLower(strings.TrimSpace(key)); !ok || strings.ContainsAny(key, " \t") {
			return fmt.Errorf(`want "key: value" or CONFIG_END, not %q`, p.words[0])
		}
		value, err := unquote(strings.TrimSpace(value))
		if err != nil {
			return err
		}
		if !utf8.ValidString(value) {
			return textfile.ErrNotUTF8
		}
		if key == "trust-anchor" || strings.HasPrefix(key, "val-override-") {
			p.scenario.MentionsDNSSEC = true
		}
		indented := !strings.HasPrefix(p.text, p.words[0])
		switch {
		case key == "server":
			inServer, p.scenario.HasServerBlock = true, true
		case !indented:
			inServer = false
		case inServer && !slices.Contains(unusedKeys, key):
			p.scenario.Settings = append(p.scenario.Settings, Setting{key, value, p.line})
		}
	}
	return errors.New("the file ends before CONFIG_END")
}

// unquote takes the quotes and the comment off a value. Quotes inside quotes
// are kept, since TXT data has them.
func unquote(value string) (string, error) {
	if value == "" || value[0] != '"' && value[0] != '\'' {
		value, _, _ = strings.Cut(value, "#")
		value, _, _ = strings.Cut(value, ";")
		return strings.TrimSpace(value), nil
	}
	opened := 0
	for at := 1; at < len(value); at++ {
		switch value[at] {
		case '\\':
			at++
		case value[0]:
			if opened%2 == 0 && endOfValue.MatchString(value[at+1:]) {
				return value[1:at], nil
			}
			opened++
		}
	}
	return "", errors.New("the value's closing quote is missing, or has text after it")
}
