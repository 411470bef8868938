// Package safetext keeps strangers' text from acting on a terminal or a log.
package safetext

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Escape writes as \DDD each byte of text that is not UTF-8, or that belongs to
// a character which controls a terminal, breaks a line or reorders what
// follows. Backslashes are left alone, so names that are already escaped stay valid.
func Escape(text string) string { return escape(text, acts) }

// EscapeInvalid writes as \DDD only the bytes that are not UTF-8.
func EscapeInvalid(text string) string { return escape(text, func(rune) bool { return false }) }

// EscapeJSON writes as \uXXXX each such character that is left in one line of JSON.
func EscapeJSON(line string) string {
	safe := make([]byte, 0, len(line))
	for _, r := range line {
		if acts(r) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	return string(safe)
}

func acts(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

func escape(text string, unsafe func(rune) bool) string {
	safe := make([]byte, 0, len(text))
	for text != "" {
		r, width := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && width == 1 || unsafe(r) {
			for _, c := range []byte(text[:width]) {
				safe = fmt.Appendf(safe, `\%03d`, c)
			}
		} else {
			safe = append(safe, text[:width]...)
		}
		text = text[width:]
	}
	return string(safe)
}
