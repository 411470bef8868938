package dnssec

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	_ "crypto/sha1" // crypto.Hash finds these by registration
	_ "crypto/sha256"
	_ "crypto/sha512"
	"math/big"
	"slices"
)

// algorithms check a signature with a public key, both as their records hold them. RFC 8624 §3.1.
var algorithms = map[uint8]func(key, data, signature []byte) bool{
	5:  rsaWith(crypto.SHA1),
	7:  rsaWith(crypto.SHA1),
	8:  rsaWith(crypto.SHA256),
	10: rsaWith(crypto.SHA512),
	13: ecdsaWith(elliptic.P256(), crypto.SHA256),
	14: ecdsaWith(elliptic.P384(), crypto.SHA384),
	15: verifyEd25519,
}

// digests are the hashes of DS records. RFC 8624 §3.3.
var digests = map[uint8]crypto.Hash{1: crypto.SHA1, 2: crypto.SHA256, 4: crypto.SHA384}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// digestInfo is what precedes a hash in an RSA signature. RFC 3110 §3, RFC 5702 §3.
var digestInfo = map[crypto.Hash]string{
	crypto.SHA1:   "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14",
	crypto.SHA256: "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20",
	crypto.SHA512: "\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40",
}

// rsaWith does its own arithmetic because crypto/rsa, and so miekg/dns, refuses
// the exponent 2³²+1, which signed zones use. Nothing here is secret, and the
// whole padded block is compared rather than parsed. RFC 8017 §8.2.2.
func rsaWith(hash crypto.Hash) func(key, data, signature []byte) bool {
	return func(key, data, signature []byte) bool {
		exponent, modulus, ok := parseRSAKey(key)
		if !ok {
			return false
		}
		const minPadding = 8
		size, s := (modulus.BitLen()+7)/8, new(big.Int).SetBytes(signature)
		tail := append([]byte(digestInfo[hash]), sum(hash, data)...)
		padding := size - len(tail) - 3
		if padding < minPadding || len(signature) > size || s.Cmp(modulus) >= 0 {
			return false
		}
		want := slices.Concat([]byte{0, 1}, bytes.Repeat([]byte{0xff}, padding), []byte{0}, tail)
		return bytes.Equal(s.Exp(s, exponent, modulus).FillBytes(make([]byte, size)), want)
	}
}

// parseRSAKey reads the form of RFC 3110 §2. A long exponent would only serve to waste our time.
func parseRSAKey(key []byte) (exponent, modulus *big.Int, ok bool) {
	const maxExponentBytes, minBits, maxBits = 8, 512, 4096
	if len(key) == 0 || key[0] > maxExponentBytes || len(key) <= int(key[0]) {
		return nil, nil, false
	}
	exponent, modulus = new(big.Int).SetBytes(key[1:1+key[0]]), new(big.Int).SetBytes(key[1+key[0]:])
	return exponent, modulus, exponent.BitLen() > 1 && minBits <= modulus.BitLen() && modulus.BitLen() <= maxBits
}

// ecdsaWith reads keys and signatures as two numbers side by side. RFC 6605 §4.
func ecdsaWith(curve elliptic.Curve, hash crypto.Hash) func(key, data, signature []byte) bool {
	return func(key, data, signature []byte) bool {
		const uncompressed = 4
		public, err := ecdsa.ParseUncompressedPublicKey(curve, append([]byte{uncompressed}, key...))
		if err != nil || len(signature) != len(key) {
			return false
		}
		r, s := signature[:len(signature)/2], signature[len(signature)/2:]
		return ecdsa.Verify(public, sum(hash, data), new(big.Int).SetBytes(r), new(big.Int).SetBytes(s))
	}
}

func verifyEd25519(key, data, signature []byte) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, data, signature)
}
