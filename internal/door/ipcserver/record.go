package ipcserver

import (
	"cmp"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// recordTable holds one owner's records by the index that the client gave
// them. A client that never edits its records may give them all the same.
type recordTable map[uint32][]*operation

func (t recordTable) newest(index uint32) *operation {
	if records := t[index]; len(records) > 0 {
		return records[len(records)-1]
	}
	return nil
}

func (t recordTable) remove(index uint32, op *operation) {
	op.stop()
	if t[index] = slices.DeleteFunc(t[index], func(other *operation) bool { return other == op }); len(t[index]) == 0 {
		delete(t, index)
	}
}

func (t recordTable) stopAll() {
	for _, records := range t {
		for _, op := range records {
			op.stop()
		}
	}
	clear(t)
}

func (c *client) registerRecord(r *ipc.Request) error {
	record, err := c.parseRecord(r)
	if err != nil {
		return err
	}
	index, iface := r.RecordIndex, r.Interface
	op, err := c.start(r, func(op *operation, r *ipc.Request) (err error) {
		report := func(status discovery.Status) {
			op.reply(ipc.ReplyRecordRegistered, ipc.Reply{Interface: iface, Code: statusOf(status.Err)})
			if status.State == discovery.Ended {
				c.records.remove(index, op)
			}
		}
		superseded := func() { report(discovery.Status{State: discovery.Ended, Err: ipc.StaleData}) }
		if err := c.server.takeStamp(op, r, record.Name, superseded); err != nil {
			return err
		}
		return op.hold(c.server.stack.Publish(record, report))
	})
	if err == nil {
		c.records[index] = append(c.records[index], op)
	}
	return err
}

func (op *operation) hold(registration discovery.Registration, err error) error {
	if err == nil {
		op.registration, op.parts = registration, append(op.parts, registration)
	}
	return err
}

func (c *client) parseRecord(r *ipc.Request) (discovery.Record, error) {
	record := discovery.Record{
		Record: wire.Record{Type: r.Type, Class: r.Class, Data: r.Data, TTL: cmp.Or(r.TTL, mdns.OtherTTL)},
		Owner:  c.owner, AllowRemote: r.Flags.Has(ipc.FlagAllowRemoteQuery), ForceMulticast: r.Flags.Has(ipc.FlagForceMulticast),
	}
	switch r.Flags & (ipc.FlagShared | ipc.FlagUnique | ipc.FlagKnownUnique) {
	case ipc.FlagShared:
	case ipc.FlagUnique:
		record.CacheFlush = true
	case ipc.FlagKnownUnique, ipc.FlagKnownUnique | ipc.FlagUnique: // Apple's "dns-sd -ku -P" sets both
		record.CacheFlush, record.KnownUnique = true, true
	default:
		return record, ipc.BadParam
	}
	var err error
	if record.Name, err = parseName(r.Name); err != nil || c.records == nil {
		return record, ipc.BadParam
	}
	record.Interface, err = c.server.scope(r)
	// This would let any user redirect a global name for every program on the machine.
	if record.Interface == discovery.LocalOnly && (r.Type.IsAddress() || r.Type == wire.TypeCNAME) && !discovery.IsLinkLocal(record.Name) {
		return record, ipc.BadParam
	}
	return record, err
}

// serviceFor returns the service that a request to edit records is about, or
// nil if it is about the socket's own. Libraries differ in the context that
// they send for those, so any context that is no service's will do.
func (c *client) serviceFor(r *ipc.Request) *operation {
	for _, op := range c.operations[r.Context] {
		if op.service != nil {
			return op
		}
	}
	if c.first != nil && c.first.service != nil && !c.first.stopped {
		return c.first
	}
	return nil
}

func (c *client) findRecord(r *ipc.Request) (recordTable, *operation, error) {
	table := c.records
	if service := c.serviceFor(r); service != nil {
		if table = service.records; r.Op == ipc.OpUpdateRecord && r.RecordIndex == ipc.PrimaryTXT {
			return nil, service, nil
		}
	} else if table == nil {
		return nil, nil, ipc.BadParam
	}
	op := table.newest(r.RecordIndex)
	if op == nil {
		return nil, nil, ipc.BadReference
	}
	return table, op, nil
}

func (c *client) addRecord(r *ipc.Request) error {
	service := c.serviceFor(r)
	if service == nil {
		return ipc.BadParam
	}
	op, err := c.start(r, func(op *operation, r *ipc.Request) error {
		return op.hold(service.service.Add(r.Type, r.Data, cmp.Or(r.TTL, mdns.OtherTTL)))
	})
	if err != nil {
		return err
	}
	if service.records == nil {
		service.records = recordTable{}
	}
	service.records[r.RecordIndex] = append(service.records[r.RecordIndex], op)
	return nil
}

func (c *client) updateRecord(r *ipc.Request) error {
	_, op, err := c.findRecord(r)
	if err != nil {
		return err
	}
	if renewed, err := c.server.renewStamp(op, r); renewed || err != nil {
		return err
	}
	return op.registration.Update(r.Data, r.TTL)
}

func (c *client) removeRecord(r *ipc.Request) error {
	table, op, err := c.findRecord(r)
	if err == nil {
		table.remove(r.RecordIndex, op)
	}
	return err
}

func (c *client) reconfirm(r *ipc.Request) error {
	scope, err := c.server.scope(r)
	if err != nil {
		return err
	}
	record := wire.Record{Type: r.Type, Class: r.Class, Data: r.Data}
	if record.Name, err = parseName(r.Name); err != nil {
		return err
	}
	if !c.server.stack.ReconfirmCached(scope, record) {
		return ipc.BadReference
	}
	return nil
}
