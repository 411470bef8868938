package dnsserver

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/dchest/siphash"

	"github.com/hail/hail/internal/wire"
)

// A cookie is the client's 8 bytes, then a version, three reserved bytes, a
// timestamp and a hash. RFC 9018 §4.
const (
	clientCookieSize = 8
	cookieTimeAt     = 12
	cookieHashAt     = 16
	cookieSize       = 24
	cookieVersion    = 1

	// Other servers' cookies may be of other sizes. RFC 7873 §4.
	shortestFullCookie, longestFullCookie = 16, 40

	// In seconds. RFC 9018 §4.3.
	cookieLifetime, cookieSkew = 3600, 300
)

// CookieSecret is a key for SipHash. Servers that share an address share it too.
type CookieSecret [16]byte

// UnmarshalText reads 32 hex digits.
func (s *CookieSecret) UnmarshalText(text []byte) error {
	secret, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(secret) != len(s) {
		return errors.New("a cookie secret is 32 hex digits")
	}
	copy(s[:], secret)
	return nil
}

// hash covers a cookie's first 16 bytes and the client's address. RFC 9018 §4.4.
func (s *CookieSecret) hash(head []byte, client netip.Addr) uint64 {
	var buffer [cookieHashAt + 16]byte
	input, _ := client.AppendBinary(append(buffer[:0], head...)) // it cannot fail
	return siphash.Hash(binary.LittleEndian.Uint64(s[:]), binary.LittleEndian.Uint64(s[8:]), input)
}

// Verify reports whether the value of a cookie option was made with s for this client, not long ago.
func (s *CookieSecret) Verify(cookie wire.Data, client netip.Addr, now time.Time) bool {
	if len(cookie) != cookieSize || cookie[clientCookieSize] != cookieVersion {
		return false
	}
	var raw [cookieSize]byte
	copy(raw[:], cookie)
	age := int32(uint32(now.Unix()) - cookie.Uint32(cookieTimeAt)) // serial arithmetic
	return -cookieSkew <= age && age <= cookieLifetime &&
		binary.LittleEndian.Uint64(raw[cookieHashAt:]) == s.hash(raw[:cookieHashAt], client)
}

// cookieState is one of the cases of RFC 7873 §5.2.
type cookieState uint8

const (
	noCookie cookieState = iota
	malformedCookie
	clientCookieOnly
	invalidCookie
	validCookie
)

// answerCookie judges the request's cookie, and gives the reply a fresh one.
func (x *Exchange) answerCookie() cookieState {
	cookie, sent := x.EDNS.Options.Find(wire.OptionCookie)
	switch size := len(cookie); {
	case !sent || !x.config.Cookies:
		return noCookie
	case size != clientCookieSize && (size < shortestFullCookie || size > longestFullCookie):
		return malformedCookie
	}
	secrets, client := x.config.CookieSecrets, x.Client.Addr()
	fresh := [cookieSize]byte{clientCookieSize: cookieVersion}
	copy(fresh[:], cookie[:clientCookieSize])
	binary.BigEndian.PutUint32(fresh[cookieTimeAt:], uint32(x.Now.Unix()))
	binary.LittleEndian.PutUint64(fresh[cookieHashAt:], secrets[0].hash(fresh[:cookieHashAt], client))
	x.AddOption(wire.OptionCookie, fresh[:])

	if len(cookie) == clientCookieSize {
		return clientCookieOnly
	}
	for i := range secrets {
		if secrets[i].Verify(cookie, client, x.Now) {
			return validCookie
		}
	}
	return invalidCookie
}
