package node

import (
	"context"
	"iter"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

type instanceBox = mailbox[wire.Key, discovery.Instance]

// browseObserver feeds a mailbox, and tells the dialer which ports belong to which services.
type browseObserver struct {
	*instanceBox
	node *Node
}

func (o browseObserver) Instance(key wire.Key, in *discovery.Instance) {
	if o.set(key, in); in != nil {
		o.node.endpoints.note(in)
	}
}

// Browse follows the instances of types, or of every type if there are none.
func (n *Node) Browse(ctx context.Context, types []discovery.Type) iter.Seq2[Event[discovery.Instance], error] {
	return follow(ctx, n, (*discovery.Instance).Equal, func(m *instanceBox) (discovery.Operation, error) {
		return discovery.Browse(n.backend, types, discovery.AllInterfaces, browseObserver{m, n})
	})
}

// Record is a record and where it was heard.
type Record struct {
	wire.Record
	Interface string
}

// Query follows the records that answer a question.
func (n *Node) Query(ctx context.Context, q discovery.Query) iter.Seq2[Event[Record], error] {
	same := func(_, _ *Record) bool { return true } // the key is all that there is to a record
	q.LongLived = true
	return follow(ctx, n, same, func(m *mailbox[discovery.Sighting, Record]) (discovery.Operation, error) {
		return n.backend.Watch(q, func(a discovery.Answer) {
			switch {
			case a.Alias:
			case a.Kind == discovery.Failed:
				m.Fail(a.Err)
			case a.Kind == discovery.Added:
				m.set(discovery.SightingOf(a), &Record{a.Record, n.backend.InterfaceName(a.Interface)})
			case a.Kind == discovery.Removed:
				m.set(discovery.SightingOf(a), nil)
			}
		}), nil
	})
}

// Reconfirm has records checked on every interface, and dropped if they are stale.
func (n *Node) Reconfirm(records ...wire.Record) error {
	return n.do(func() error {
		for _, record := range records {
			n.backend.Reconfirm(discovery.AllInterfaces, record)
		}
		return nil
	})
}

// ServiceRecords are the records that say that an instance is there.
func ServiceRecords(name wire.Name, srv wire.SRV) []wire.Record {
	return []wire.Record{
		{Name: name, Type: wire.TypeSRV, Class: wire.ClassIN, Data: srv.Data()},
		wire.PointerRecord(name.Parent(), 0, name),
	}
}
