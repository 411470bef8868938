// Package tomlfile reads configuration files strictly: an unknown key or a bad
// value is an error that gives the file and the line.
package tomlfile

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/hail/hail/internal/textfile"
)

// Read decodes a file over the defaults that config already holds. A field
// checks its value by implementing [encoding.TextUnmarshaler].
func Read[T any](path string, config *T) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	return Decode(path, text, config)
}

// Decode is [Read] for text already in hand. The name is for errors.
func Decode[T any](name, text string, config *T) error {
	err := decode(text, config)
	if err == nil {
		return nil
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var faults []error
		for _, key := range unknown.Errors {
			line, _ := key.Position()
			faults = append(faults, &textfile.Error{File: name, Line: line, Err: fmt.Errorf("unknown key %q", strings.Join(key.Key(), "."))})
		}
		return errors.Join(faults...)
	}
	if placed, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := placed.Position()
		return &textfile.Error{File: name, Line: line, Err: explain(plain(err, reflect.TypeFor[T]()), text, line)}
	}
	return &textfile.Error{File: name, Line: firstLineWith[T](text, err), Err: plain(err, reflect.TypeFor[T]())}
}

func decode[T any](text string, config *T) error {
	return toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(config)
}

// firstLineWith places a fault that the decoder gave no position, by finding
// the shortest start of the text that has it.
func firstLineWith[T any](text string, fault error) int {
	const maxLines = 2000 // the search is quadratic
	number, end := 0, 0
	for line := range strings.Lines(text) {
		if number, end = number+1, end+len(line); number > maxLines {
			break
		}
		if err := decode(text[:end], new(T)); err != nil && err.Error() == fault.Error() {
			return number
		}
	}
	return 0
}

// explain points out a character that looks like syntax, which the decoder would show as some other.
func explain(err error, text string, line int) error {
	lines := strings.Split(text, "\n")
	if line < 1 || line > len(lines) {
		return err
	}
	code, _, _ := strings.Cut(lines[line-1], "#")
	for _, r := range code {
		if r >= utf8.RuneSelf && (unicode.IsSpace(r) || unicode.Is(unicode.Quotation_Mark, r)) {
			return fmt.Errorf("%w; the line has %U, where a plain space or quote may be meant", err, r)
		}
	}
	return err
}

// Duration is a length of time written with its unit, such as "500ms" or "1h30m".
type Duration struct{ time.Duration }

// UnmarshalText refuses a bare number, whose unit would be a guess.
func (d *Duration) UnmarshalText(text []byte) error {
	value, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(string(text), " ", "")))
	if err != nil || value < 0 {
		return fmt.Errorf(`%q is not a length of time such as "500ms", "30s" or "1h"`, text)
	}
	d.Duration = value
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
