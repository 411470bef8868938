package tsig

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"hash"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// Algorithm is the name of an HMAC. RFC 8945 §6.
type Algorithm string

// SHA256 is the algorithm that every implementation must have.
const SHA256 Algorithm = "hmac-sha256"

var hashes = map[Algorithm]func() hash.Hash{
	"hmac-sha1": sha1.New, "hmac-sha224": sha256.New224, SHA256: sha256.New,
	"hmac-sha384": sha512.New384, "hmac-sha512": sha512.New,
}

// UnmarshalText reads an algorithm's name in any letter case.
func (a *Algorithm) UnmarshalText(text []byte) error {
	name := Algorithm(strings.ToLower(strings.Trim(string(text), ". ")))
	if hashes[name] == nil {
		return fmt.Errorf("unknown algorithm %q: want hmac-sha256, hmac-sha384, hmac-sha512, hmac-sha224 or hmac-sha1", text)
	}
	*a = name
	return nil
}

// Key is a shared secret.
type Key struct {
	Name      wire.Name
	Algorithm Algorithm
	Secret    []byte
}

// Keyring holds keys by name.
type Keyring map[wire.Key]*Key

// NewKeyring indexes keys.
func NewKeyring(keys ...*Key) Keyring {
	ring := Keyring{}
	for _, key := range keys {
		ring[key.Name.Key()] = key
	}
	return ring
}
