package tomlfile

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strings"
)

// plain says what is needed where the decoder would name a Go type, which means nothing to a user.
func plain(err error, config reflect.Type) error {
	text := strings.TrimPrefix(err.Error(), "toml: ")
	mismatch := regexp.MustCompile(`^(?:cannot decode TOML [\w -]+? into (?:struct field .+? of type )?|` +
		`cannot store (?:a|an array) table in a |(?:negative )?integer value \S+ cannot be stored in )(.+)`).FindStringSubmatch(text)
	if mismatch != nil {
		if t := findType(config, mismatch[1]); t != nil {
			text = needed(t)
		}
	}
	return errors.New(text)
}

// findType looks through a configuration for the type, or the kind of type, that has a name.
func findType(t reflect.Type, name string) reflect.Type {
	switch kind := t.Kind(); {
	case t.String() == name || kind.String() == name:
		return t
	case readsText(t):
	case kind == reflect.Slice || kind == reflect.Pointer:
		return findType(t.Elem(), name)
	case kind == reflect.Struct:
		for field := range t.Fields() {
			if !field.IsExported() && !field.Anonymous {
				continue
			}
			if found := findType(field.Type, name); found != nil {
				return found
			}
		}
	}
	return nil
}

func readsText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func needed(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case readsText(t):
		return "one value is needed here, and not a list or a table"
	case t.Kind() == reflect.Pointer:
		return needed(t.Elem())
	case t.Kind() == reflect.Slice:
		return "a list is needed here, in square brackets"
	case t.Kind() == reflect.Bool:
		return "true or false is needed here, with no quotes"
	case t.Kind() == reflect.String:
		return "text is needed here, in quotes"
	case zero.CanUint():
		return fmt.Sprintf("a whole number from 0 to %d is needed here, with no quotes", uint64(math.MaxUint64)>>(64-t.Bits()))
	case zero.CanInt():
		return "a whole number is needed here, with no quotes"
	}
	return "a table is needed here: a heading in single square brackets with keys under it, or keys in braces"
}
