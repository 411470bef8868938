// Package fuzzscript turns a fuzzer's bytes into choices, for tests that drive
// a state machine. A small change to the bytes makes a small change to the story.
package fuzzscript

import "math/rand/v2"

// Script is the choices that are left. Once it has run out, every choice is the first.
type Script struct {
	rest []byte
}

// New returns the script that bytes spell.
func New(bytes []byte) *Script { return &Script{bytes} }

// Seeded returns size bytes that depend only on seed.
func Seeded(seed uint64, size int) []byte {
	rng, bytes := rand.New(rand.NewPCG(seed, 0)), make([]byte, size)
	for i := range bytes {
		bytes[i] = byte(rng.Uint32())
	}
	return bytes
}

// Done reports whether the script has run out.
func (s *Script) Done() bool { return len(s.rest) == 0 }

// Below chooses a number from 0 to n-1. n is at most 256.
func (s *Script) Below(n int) int {
	if s.Done() {
		return 0
	}
	choice := int(s.rest[0]) % n
	s.rest = s.rest[1:]
	return choice
}

// OneIn is true for one choice in n.
func (s *Script) OneIn(n int) bool { return s.Below(n) == n-1 }

// Damage overwrites a few of a message's bytes, and may cut it short.
func (s *Script) Damage(message []byte) []byte {
	at := func() int { return (s.Below(256)<<8 | s.Below(256)) % len(message) }
	for range 1 + s.Below(3) {
		message[at()] = byte(s.Below(256))
	}
	if s.OneIn(3) {
		return message[:at()]
	}
	return message
}

// Pick chooses one of options.
func Pick[T any](s *Script, options ...T) T { return options[s.Below(len(options))] }
