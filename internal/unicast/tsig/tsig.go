// Package tsig signs and verifies DNS messages with shared secrets. RFC 8945.
//
// It works on finished packets and is told the time. miekg/dns can sign only
// the messages that it packs itself, and reads the clock.
package tsig

import (
	"crypto/hmac"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"time"

	"github.com/hail/hail/internal/wire"
)

const (
	fudge = 300 // seconds of clock skew allowed. RFC 8945 §10.
	// maxUnsigned is how many messages of a reply may go by between signatures. RFC 8945 §5.3.1.
	maxUnsigned = 99
)

// Faults in a message that leave nothing to verify.
var (
	ErrUnsigned  = errors.New("the message is not signed")
	ErrMalformed = errors.New("the TSIG record is malformed or is not the last")
)

// Error is the reason why a signature was rejected. RFC 8945 §3.
type Error uint16

// The reasons.
const (
	ErrBadSig   Error = 16
	ErrBadKey   Error = 17
	ErrBadTime  Error = 18
	ErrBadTrunc Error = 22
)

func (e Error) Error() string {
	switch e {
	case ErrBadSig:
		return "BADSIG: the secrets differ"
	case ErrBadKey:
		return "BADKEY: no key of that name and algorithm"
	case ErrBadTime:
		return "BADTIME: the clocks differ too much"
	case ErrBadTrunc:
		return "BADTRUNC: the MAC is cut short"
	}
	return fmt.Sprintf("TSIG error %d", uint16(e))
}

// Session is one request and the messages of its reply, each of whose
// signatures covers the one before.
type Session struct {
	key             *Key
	name, algorithm wire.Name
	signed          int       // messages so far
	mac             hash.Hash // holds the last MAC, and any unsigned messages since
	unsigned        int

	rejected    Error // what a server tells its client
	requestTime uint64
}

// NewSession starts a client's session, whose first message is to be signed.
func NewSession(key *Key) *Session {
	return &Session{
		key: key, name: key.Name, algorithm: wire.MustParseName(string(key.Algorithm)),
		mac: hmac.New(hashes[key.Algorithm], key.Secret),
	}
}

// Accept verifies a request that was parsed without fault. It returns a
// session for the reply even if the error is an [Error]. RFC 8945 §5.2.
func (ring Keyring) Accept(packet []byte, m *wire.Message, now time.Time) (*Session, error) {
	name, signature, err := find(m)
	if err != nil {
		return nil, err
	}
	s, err := &Session{}, error(ErrBadKey)
	if key := wire.Lookup(ring, name); key != nil {
		s = NewSession(key)
		err = s.check(packet, m, name, signature, now)
	}
	if errors.Is(err, ErrMalformed) {
		return nil, err
	}
	s.name, s.algorithm, s.requestTime = name, signature.Algorithm, signature.Time
	s.rejected, _ = errors.AsType[Error](err)
	return s, err
}

// KeyName is the name of the key that the session claims.
func (s *Session) KeyName() wire.Name { return s.name }

// Size is the most bytes that [Session.Sign] adds.
func (s *Session) Size() int {
	const fixedFields, otherData = 16, 6
	size := s.name.Size() + wire.RecordOverhead + s.algorithm.Size() + fixedFields + otherData
	if s.mac != nil {
		size += s.mac.Size()
	}
	return size
}

// Sign adds a TSIG record to the message that starts at an offset in packet.
func (s *Session) Sign(packet []byte, start int, now time.Time) []byte {
	message := packet[start:]
	signature := Signature{
		Algorithm: s.algorithm, Time: uint64(now.Unix()), Fudge: fudge,
		OriginalID: binary.BigEndian.Uint16(message), Error: s.rejected,
	}
	if s.rejected == ErrBadTime { // so that the client can verify it, and learn our time. RFC 8945 §5.2.3.
		signature.Other, signature.Time = wire.Data(signature.appendTimers(nil)[:6]), s.requestTime
	}
	if s.rejected != ErrBadKey && s.rejected != ErrBadSig { // RFC 8945 §5.3.2
		signature.MAC = s.digest(message, signature)
		s.advance(signature.MAC)
	}
	binary.BigEndian.PutUint16(message[10:], binary.BigEndian.Uint16(message[10:])+1)
	return appendCounted(appendHead(packet, s.name, true), signature.Data())
}

// Verify checks the next message of a reply, which was parsed without fault.
// Messages in the middle may be unsigned; the next signature then covers them.
func (s *Session) Verify(packet []byte, m *wire.Message, last bool, now time.Time) error {
	name, signature, err := find(m)
	switch {
	case errors.Is(err, ErrUnsigned) && s.signed > 1 && !last && s.unsigned < maxUnsigned:
		s.unsigned++
		s.mac.Write(packet)
		return nil
	case err != nil:
		return err
	case signature.Error != 0:
		return fmt.Errorf("the other side rejects our signature: %w", signature.Error)
	}
	return s.check(packet, m, name, signature, now)
}

// check tests the key, the MAC, the time and the truncation, in that order. RFC 8945 §5.2.
func (s *Session) check(packet []byte, m *wire.Message, name wire.Name, signature Signature, now time.Time) error {
	if !name.Equal(s.name) || !signature.Algorithm.Equal(s.algorithm) {
		return ErrBadKey
	}
	size := len(signature.MAC)
	if size > s.mac.Size() || size < max(10, s.mac.Size()/2) { // RFC 8945 §5.2.2.1
		return ErrMalformed
	}
	want := s.digest(unsign(packet, m, signature.OriginalID), signature)
	if !hmac.Equal([]byte(want[:size]), []byte(signature.MAC)) {
		return ErrBadSig
	}
	s.advance(signature.MAC)
	switch skew := now.Unix() - int64(signature.Time); {
	case max(skew, -skew) > int64(signature.Fudge):
		return ErrBadTime
	case size < len(want):
		return ErrBadTrunc
	}
	return nil
}

// digest covers all the variables in the request and the first reply, and
// only the timers after that. RFC 8945 §4.3.3, §5.3.1.
func (s *Session) digest(message []byte, signature Signature) wire.Data {
	s.mac.Write(message)
	if s.signed > 1 {
		s.mac.Write(signature.appendTimers(nil))
	} else {
		variables := s.algorithm.Key().Name().AppendWire(appendHead(nil, s.name.Key().Name(), false))
		s.mac.Write(signature.appendOutcome(signature.appendTimers(variables)))
	}
	return wire.Data(s.mac.Sum(nil))
}

func (s *Session) advance(mac wire.Data) {
	s.mac.Reset()
	s.mac.Write(appendCounted(nil, mac))
	s.signed, s.unsigned = s.signed+1, 0
}
