package dnssec

import (
	"crypto"
	"encoding/binary"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// keyID is how signatures and DS records name a key. It need not be unique.
type keyID struct {
	tag       uint16
	algorithm uint8
}

// keyring holds the data of a zone's DNSKEY records.
type keyring map[keyID][]wire.Data

const keyHeader = 4 // flags, protocol and algorithm. RFC 4034 §2.1.

func (k keyring) add(dnskey wire.Data) {
	if id, ok := identify(dnskey); ok && !slices.Contains(k[id], dnskey) {
		k[id] = append(k[id], dnskey)
	}
}

// identify fails for a key that may not sign a zone, or that we cannot use.
func identify(dnskey wire.Data) (keyID, bool) {
	const zoneKey, revoked, protocol = 0x0100, 0x0080, 3 // RFC 4034 §2.1, RFC 5011 §2.1
	if len(dnskey) <= keyHeader || dnskey[2] != protocol || algorithms[dnskey[3]] == nil ||
		binary.BigEndian.Uint16([]byte(dnskey[:2]))&(zoneKey|revoked) != zoneKey {
		return keyID{}, false
	}
	var tag uint32 // RFC 4034 appendix B
	for i := range len(dnskey) {
		tag += uint32(dnskey[i]) << (8 * (1 - i%2))
	}
	return keyID{uint16(tag + tag>>16), dnskey[3]}, true
}

// fingerprint vouches for one key of a zone, as a DS record does. RFC 4034 §5.1.
type fingerprint struct {
	keyID
	hash   crypto.Hash
	digest string
}

func keyDigest(hash crypto.Hash, zone wire.Name, dnskey wire.Data) string {
	return string(sum(hash, append(zone.Key().Name().AppendWire(nil), dnskey...)))
}

// fingerprints reads DS records, and DNSKEY records that serve as anchors. It
// leaves out those whose algorithm or digest is unknown. RFC 6840 §5.2.
func fingerprints(records []wire.Record) []fingerprint {
	var prints []fingerprint
	for _, r := range records {
		if r.Type == wire.TypeDNSKEY {
			if id, ok := identify(r.Data); ok {
				prints = append(prints, fingerprint{id, crypto.SHA256, keyDigest(crypto.SHA256, r.Name, r.Data)})
			}
		} else if d := r.Data; len(d) >= 4 && algorithms[d[2]] != nil && digests[d[3]] != 0 {
			id := keyID{binary.BigEndian.Uint16([]byte(d[:2])), d[2]}
			prints = append(prints, fingerprint{id, digests[d[3]], string(d[4:])})
		}
	}
	return prints
}

// withoutWeak drops SHA-1 where a parent offers better, so that breaking it gains nothing. RFC 4509 §3.
func withoutWeak(prints []fingerprint) []fingerprint {
	strong := slices.DeleteFunc(slices.Clone(prints), func(f fingerprint) bool { return f.hash == crypto.SHA1 })
	if len(strong) == 0 {
		return prints
	}
	return strong
}

// vouchedFor returns the keys that match a fingerprint.
func (k keyring) vouchedFor(prints []fingerprint, zone wire.Name, work *budget) keyring {
	vouched := keyring{}
	for _, f := range prints {
		for _, dnskey := range k[f.keyID] {
			if keyDigest(f.hash, zone, dnskey) == f.digest {
				vouched.add(dnskey)
			} else if !work.failure() {
				return nil
			}
		}
	}
	return vouched
}
