package dso

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/hail/hail/internal/wire"
)

// MaxPush is the length of the longest PUSH message. RFC 8765 §6.3.1.
const MaxPush = 16382

// ErrBadPush is the fault of a PUSH message that RFC 8765 §6.3.1 calls a fatal error.
var ErrBadPush = errors.New("PUSH message that is empty, too long, or about no definite record")

// DelayAfter is how long to wait after a refusal, unless the server says. RFC 8765 §6.2.2.
func DelayAfter(code wire.RCode) time.Duration {
	switch code {
	case wire.RCodeServFail:
		return time.Minute
	case wire.RCodeNotImp, wire.RCodeDSOTypeNI:
		return time.Hour
	}
	return 5 * time.Minute
}

// Subscribe asks to be told of the answers to a question. RFC 8765 §6.2.1.
func Subscribe(q wire.Question) TLV {
	return TLV{Type: TypeSubscribe, packet: appendSubject(q.Name, q.Type, q.Class)}
}

// Question reads a [Subscribe].
func (t TLV) Question() (wire.Question, error) {
	r, next, err := t.subject(t.at)
	if err == nil && next != len(t.packet) {
		err = ErrMalformed
	}
	return wire.Question{Name: r.Name, Type: r.Type, Class: r.Class}, err
}

// Unsubscribe ends the subscription that a request made. RFC 8765 §6.4.1.
func Unsubscribe(id uint16) TLV {
	return TLV{Type: TypeUnsubscribe, packet: binary.BigEndian.AppendUint16(nil, id)}
}

// Subscription reads an [Unsubscribe].
func (t TLV) Subscription() (id uint16, err error) {
	if len(t.value()) != 2 {
		return 0, ErrMalformed
	}
	return binary.BigEndian.Uint16(t.value()), nil
}

// Reconfirm disputes a record. RFC 8765 §6.5.1.
func Reconfirm(r wire.Record) TLV {
	return TLV{Type: TypeReconfirm, packet: append(appendSubject(r.Name, r.Type, r.Class), r.Data...)}
}

// Record reads a [Reconfirm].
func (t TLV) Record() (wire.Record, error) {
	r, next, err := t.subject(t.at)
	switch {
	case err != nil:
		return r, err
	case r.Type == wire.TypeANY || r.Class == wire.ClassANY:
		return r, ErrMalformed
	}
	err = r.ReadData(t.packet, next, len(t.packet))
	return r, err
}

func appendSubject(name wire.Name, t wire.Type, class wire.Class) []byte {
	return binary.BigEndian.AppendUint32(name.AppendWire(nil), uint32(t)<<16|uint32(class))
}

// subject reads a name, a type and a class.
func (t TLV) subject(at int) (r wire.Record, next int, err error) {
	if r.Name, at, err = wire.NameAt(t.packet, at, len(t.packet)); err != nil {
		return r, 0, err
	}
	if at+4 > len(t.packet) {
		return r, 0, ErrMalformed
	}
	r.Type, r.Class = wire.Type(binary.BigEndian.Uint16(t.packet[at:])), wire.Class(binary.BigEndian.Uint16(t.packet[at+2:]))
	return r, at + 4, nil
}

// Op is what a [Change] does.
type Op uint8

// The operations. RFC 8765 §6.3.1.
const (
	// Add adds a record, or gives it a new TTL.
	Add Op = iota
	Remove
	// RemoveAll removes a name's records of one type and class, either of which may be ANY.
	RemoveAll
)

const (
	ttlRemove    = 0xffffffff
	ttlRemoveAll = 0xfffffffe
)

// Change is one notification in a PUSH message.
type Change struct {
	Op Op
	wire.Record
}

// Concerns reports whether c can alter the answers to a question about its name.
func (c Change) Concerns(q wire.Question) bool {
	if c.Op == RemoveAll && c.Type == wire.TypeANY {
		return c.Class == wire.ClassANY || q.Accepts(q.Type, c.Class)
	}
	return q.Accepts(c.Type, c.Class)
}

// Size is the most bytes that c takes in a message.
func (c Change) Size() int { return c.Name.Size() + wire.RecordOverhead + len(c.Data) }

// Fits reports whether a PUSH message has room for c.
func (c Change) Fits() bool { return wire.HeaderSize+tlvHeader+c.Size() <= MaxPush }

func (c Change) encoded() wire.Record {
	r := c.Record
	switch r.CacheFlush = false; c.Op {
	case Add:
		r.TTL = min(r.TTL, math.MaxInt32)
	case Remove:
		r.TTL = ttlRemove
	case RemoveAll:
		if r.TTL, r.Data = ttlRemoveAll, ""; r.Class == wire.ClassANY {
			r.Type = 0
		}
	}
	return r
}

// AppendPush appends the frame of one PUSH message, and returns the changes
// for which that had no room. There must be some, and each must fit.
func AppendPush(out []byte, changes []Change) (_ []byte, rest []Change) {
	start := len(out)
	var b wire.Builder
	b.Start(append(out, 0, 0), wire.Multicast, MaxPush) // PUSH compresses as Multicast DNS does
	b.Raw(make([]byte, tlvHeader))
	for len(changes) > 0 && b.Record(wire.Answer, changes[0].encoded()) {
		changes = changes[1:]
	}
	out = b.Finish(0, wire.OpcodeDSO.Flags())
	message := out[start+lengthPrefix:]
	binary.BigEndian.PutUint16(out[start:], uint16(len(message)))
	clear(message[4:wire.HeaderSize]) // the records are in no section
	binary.BigEndian.PutUint32(message[wire.HeaderSize:], uint32(TypePush)<<16|uint32(len(message)-wire.HeaderSize-tlvHeader))
	return out, changes
}

// Changes reads a PUSH. It leaves out notifications of kinds that are not defined.
func (t TLV) Changes() (changes []Change, err error) {
	if len(t.value()) == 0 || len(t.packet) > MaxPush {
		return nil, ErrBadPush
	}
	var end int
	for at := t.at; at < len(t.packet); at = end {
		var c Change
		if c.Record, at, err = t.subject(at); err != nil {
			return nil, err
		}
		data := at + 6
		if data > len(t.packet) {
			return nil, ErrMalformed
		}
		if end = data + int(binary.BigEndian.Uint16(t.packet[at+4:])); end > len(t.packet) {
			return nil, ErrMalformed
		}
		switch ttl := binary.BigEndian.Uint32(t.packet[at:]); {
		case ttl == ttlRemoveAll && end == data:
			if c.Op = RemoveAll; c.Class == wire.ClassANY {
				c.Type = wire.TypeANY
			}
		case ttl > math.MaxInt32 && ttl < ttlRemoveAll:
			continue
		case ttl == ttlRemoveAll || c.Type == wire.TypeANY || c.Class == wire.ClassANY:
			return nil, ErrBadPush
		case ttl == ttlRemove:
			c.Op, err = Remove, c.ReadData(t.packet, data, end)
		default:
			c.TTL, err = ttl, c.ReadData(t.packet, data, end)
		}
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	return changes, nil
}
