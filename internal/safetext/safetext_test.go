package safetext_test

import (
	"testing"

	"github.com/hail/hail/internal/safetext"
)

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		"Küche 音箱 ☕":     "Küche 音箱 ☕",
		`a\.b`:           `a\.b`,
		"\x1b[2J":        `\027[2J`,
		"one\r\ntwo\x7f": `one\013\010two\127`,
		"\u009b31m":      `\194\15531m`,
		"\u202etxt":      `\226\128\174txt`,
		"caf\xe9":        `caf\233`,
		"\ufffd":         "\ufffd",
	} {
		if got := safetext.Escape(text); got != want {
			t.Errorf("Escape(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestEscapeInvalidKeepsControlCharacters(t *testing.T) {
	if got, want := safetext.EscapeInvalid("a\n\xff"), "a\n\\255"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
