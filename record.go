package hail

import (
	"context"
	"iter"
	"math"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

// RecordType is a DNS record's type. Any number will do, not only those below.
type RecordType uint16

// The types that service discovery uses.
const (
	TypeA     = RecordType(wire.TypeA)
	TypeCNAME = RecordType(wire.TypeCNAME)
	TypePTR   = RecordType(wire.TypePTR)
	TypeTXT   = RecordType(wire.TypeTXT)
	TypeAAAA  = RecordType(wire.TypeAAAA)
	TypeSRV   = RecordType(wire.TypeSRV)
	// TypeANY asks for records of every type.
	TypeANY = RecordType(wire.TypeANY)
)

// String returns the type's name, such as "SRV".
func (t RecordType) String() string { return wire.Type(t).String() }

// Record is a DNS record of class IN.
type Record struct {
	// Name is such as "printer.local.". Within a label, a dot is \. and any byte may be \DDD.
	Name string
	Type RecordType
	// TTL is the lifetime that the record came with. When publishing, 0 means the usual one for its type.
	TTL time.Duration
	// Data is in DNS wire form, never compressed.
	Data []byte
}

// String writes the record as a line of a zone file.
func (r Record) String() string {
	record, err := r.parse()
	if err != nil {
		return err.Error()
	}
	return record.String()
}

func (r Record) parse() (wire.Record, error) {
	name, err := wire.ParseName(r.Name)
	if err != nil {
		return wire.Record{}, discovery.Invalidf("%q is not a record's name: %w; a valid one is printer.local", r.Name, err)
	}
	if r.TTL < 0 || r.TTL > math.MaxInt32*time.Second {
		return wire.Record{}, discovery.Invalidf("%v is not a TTL; a valid one is 2m0s", r.TTL)
	}
	ttl := uint32((r.TTL + time.Second - 1) / time.Second)
	return wire.Record{Name: name, Type: wire.Type(r.Type), Class: wire.ClassIN, TTL: ttl, Data: wire.Data(r.Data)}, nil
}

// RecordEvent says that a record was [Added] or [Removed] on one interface.
type RecordEvent struct {
	Change    Change
	Record    Record
	Interface string
}

// Query yields the records of one name and type as they come and go. It follows CNAME records.
func (n *Node) Query(ctx context.Context, name string, t RecordType) iter.Seq2[RecordEvent, error] {
	return func(yield func(RecordEvent, error) bool) {
		asked, err := Record{Name: name, Type: t}.parse()
		if err != nil {
			yield(RecordEvent{}, err)
			return
		}
		q := discovery.Query{Question: wire.Question{Name: asked.Name, Type: asked.Type, Class: asked.Class}}
		for event, err := range n.node.Query(ctx, q) {
			if err != nil {
				yield(RecordEvent{}, err)
			} else if !yield(newRecordEvent(event), nil) {
				return
			}
		}
	}
}

func newRecordEvent(event node.Event[node.Record]) RecordEvent {
	return RecordEvent{Change(event.Change), newRecord(event.Value.Record), event.Value.Interface}
}

func newRecord(r wire.Record) Record {
	return Record{Name: r.Name.String(), Type: RecordType(r.Type), TTL: time.Duration(r.TTL) * time.Second, Data: []byte(r.Data)}
}

// ReconfirmRecord is [Node.Reconfirm] for one record.
func (n *Node) ReconfirmRecord(r Record) error {
	record, err := r.parse()
	if err != nil {
		return err
	}
	return n.node.Reconfirm(record)
}

// Ownership says whether other hosts may have records of the same name and type. RFC 6762 §2.
type Ownership uint8

const (
	// Unique records are probed for and defended. Those of one node form a set together.
	Unique Ownership = iota
	// Shared records never conflict.
	Shared
)

// RecordPublication is a published record. It is safe for concurrent use.
type RecordPublication struct {
	publication *node.Publication
}

// PublishRecord returns once the record is published, or with [ErrConflict]: a
// record is never renamed. The context bounds only the call.
func (n *Node) PublishRecord(ctx context.Context, r Record, ownership Ownership) (*RecordPublication, error) {
	record, err := r.parse()
	if err != nil {
		return nil, err
	}
	record.CacheFlush = ownership == Unique
	p, err := n.node.PublishRecord(ctx, discovery.Record{Record: record, ForceMulticast: record.Name.IsReverse()})
	if err != nil {
		return nil, err
	}
	return &RecordPublication{p}, nil
}

// SetData replaces the record's data, within the same limit as [Publication.SetTXT].
func (p *RecordPublication) SetData(data []byte) error { return p.publication.Update(wire.Data(data)) }

// Wait returns [ErrConflict] if the record is lost to another host, and otherwise why the wait ended.
func (p *RecordPublication) Wait(ctx context.Context) error { return p.publication.Wait(ctx) }

// Close withdraws the record. It is safe to repeat.
func (p *RecordPublication) Close() error {
	p.publication.Close()
	return nil
}
