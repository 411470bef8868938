package dnssec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hail/hail/internal/wire"
)

// signature is the data of an RRSIG record. RFC 4034 §3.1.
type signature struct {
	keyID
	covered                            wire.Type
	labels                             int
	originalTTL, expiration, inception uint32
	signer                             wire.Name
	fixed, value                       wire.Data // the bytes before and after the signer
}

func parseSignature(r wire.Record) (signature, bool) {
	const fixedSize = 18
	if r.Type != wire.TypeRRSIG || len(r.Data) < fixedSize {
		return signature{}, false
	}
	signer, value, err := wire.CutName(r.Data[fixedSize:])
	b, order := []byte(r.Data[:fixedSize]), binary.BigEndian
	return signature{
		covered: wire.Type(order.Uint16(b)), keyID: keyID{order.Uint16(b[16:]), b[2]}, labels: int(b[3]),
		originalTTL: order.Uint32(b[4:]), expiration: order.Uint32(b[8:]), inception: order.Uint32(b[12:]),
		signer: signer, fixed: r.Data[:fixedSize], value: value,
	}, err == nil
}

// verify looks for one good signature by a zone's keys, which is enough. RFC 4035 §5.3, RFC 6840 §5.4.
func (c *check) verify(set *rrset, zone wire.Name, keys keyring) Result {
	fault := fmt.Errorf("no signature by a key of %v", zone)
	for _, sig := range set.signatures {
		if !sig.signer.Equal(zone) || len(keys[sig.keyID]) == 0 {
			continue
		}
		if fault = c.verifyOne(set, sig, keys[sig.keyID]); fault != nil {
			continue
		}
		set.signer, set.encloser = zone, lastLabels(set.name, sig.labels)
		set.expanded = !set.name.Equal(set.encloser) && !set.name.Equal(wildcardAt(set.encloser))
		set.ttl = min(sig.originalTTL, sig.expiration-c.date) // RFC 4035 §5.3.3
		for _, r := range set.records {
			set.ttl = min(set.ttl, r.TTL)
		}
		return secure
	}
	return bogus("%v: %w", set, fault)
}

func (c *check) verifyOne(set *rrset, sig signature, dnskeys []wire.Data) error {
	// Times wrap around, and are compared as serial numbers. RFC 4034 §3.1.5.
	date := func(t uint32) string { return time.Unix(int64(t), 0).UTC().Format(time.DateTime) + " UTC" }
	switch {
	case sig.labels > set.name.LabelCount() || sig.labels < sig.signer.LabelCount():
		return errors.New("the signature's label count is impossible")
	case int32(sig.expiration-c.date) < 0:
		return fmt.Errorf("the signature expired at %s", date(sig.expiration))
	case int32(c.date-sig.inception) < 0:
		return fmt.Errorf("the signature is not valid until %s", date(sig.inception))
	}
	for _, dnskey := range dnskeys {
		if !c.work.signature() {
			return c.work.exceeded
		}
		if algorithms[sig.algorithm]([]byte(dnskey[keyHeader:]), signedData(set, sig), []byte(sig.value)) {
			return nil
		}
		c.work.failure()
	}
	return fmt.Errorf("the signature by key %d does not match the data", sig.tag)
}

// signedData rebuilds what the signer saw. RFC 4035 §5.3.2.
func signedData(set *rrset, sig signature) []byte {
	owner := set.owner.Name()
	if sig.labels < owner.LabelCount() {
		owner = wildcardAt(lastLabels(owner, sig.labels))
	}
	members := make([]string, len(set.records))
	for i, r := range set.records {
		members[i] = canonicalData(r)
	}
	slices.Sort(members)

	data, order := sig.signer.Key().Name().AppendWire([]byte(sig.fixed)), binary.BigEndian
	for _, member := range slices.Compact(members) {
		data = order.AppendUint16(order.AppendUint16(owner.AppendWire(data), uint16(set.kind)), uint16(set.class))
		data = append(order.AppendUint16(order.AppendUint32(data, sig.originalTTL), uint16(len(member))), member...)
	}
	return data
}

// canonicalData puts the names in a record's data in lower case. RFC 4034 §6.2.
func canonicalData(r wire.Record) string {
	switch r.Type {
	case wire.TypeNSEC: // RFC 6840 §5.1
		return string(r.Data)
	case wire.TypeNAPTR: // two numbers and three strings come before its name. RFC 3403 §4.1.
		at := 4
		for i := 0; i < 3 && at < len(r.Data); i++ {
			at += 1 + int(r.Data[at])
		}
		at = min(at, len(r.Data))
		return string(wire.Record{Type: wire.TypePTR, Data: r.Data[at:]}.AppendDataKey([]byte(r.Data[:at])))
	}
	return string(r.AppendDataKey(nil))
}
