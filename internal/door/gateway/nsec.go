package gateway

import (
	"crypto/sha1"
	"encoding/base32"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// A proxy cannot know what names there are, so these records each cover one name and deny no other (§5.5.3).

func typesOf(records []wire.Record, more ...wire.Type) wire.TypeBitmap {
	for _, r := range records {
		more = append(more, r.Type)
	}
	return wire.NewTypeBitmap(more...)
}

// nsec lists the types of a name's records. Unlike the link's own, it lists itself too.
func nsec(name wire.Name, records []wire.Record) (wire.Record, bool) {
	next, err := name.Prepend("\x00") // the very next name. RFC 4471 §3.1.2.
	data := wire.NSECData(next, typesOf(records, wire.TypeNSEC))
	return ownRecord(name, wire.TypeNSEC, data), err == nil && next.Size() <= wire.MaxName
}

// nsec3 hashes once and without salt. RFC 5155 §3.2, §5; RFC 9276 §3.1.
func nsec3(apex, name wire.Name, records []wire.Record) (wire.Record, bool) {
	hash := sha1.Sum(name.Key().Name().AppendWire(nil))
	owner, err := apex.Prepend(base32.HexEncoding.EncodeToString(hash[:]))
	for i := range slices.Backward(hash[:]) { // the very next hash
		if hash[i]++; hash[i] != 0 {
			break
		}
	}
	const parameters = "\x01\x00\x00\x00\x00\x14" // SHA-1, no flags, no further rounds, no salt, 20 bytes
	data := parameters + wire.Data(hash[:]) + typesOf(records).Data()
	return ownRecord(owner, wire.TypeNSEC3, data), err == nil && owner.Size() <= wire.MaxName
}
