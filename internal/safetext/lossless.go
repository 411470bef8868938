package safetext

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

const hexPrefix = "hex:"

// Lossless writes in hex what JSON cannot carry, and what would be taken for hex.
func Lossless(raw string) string {
	if utf8.ValidString(raw) && !strings.HasPrefix(raw, hexPrefix) {
		return raw
	}
	return hexPrefix + hex.EncodeToString([]byte(raw))
}

// Raw undoes [Lossless], so that a name from one command can be given to the next.
func Raw(text string) string {
	if digits, ok := strings.CutPrefix(text, hexPrefix); ok {
		if raw, err := hex.DecodeString(digits); err == nil && Lossless(string(raw)) == text {
			return string(raw)
		}
	}
	return text
}
