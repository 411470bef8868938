package ipcclient

import (
	"cmp"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// registration is a service or a record on the daemon.
type registration struct {
	client   *Client
	id       operationID
	observer func(discovery.Status)
	// request would make it again as it is now, under the name that it won.
	request ipc.Request
	// record is the one that Update changes: a service's TXT record, or the record itself.
	record wire.Record
	// established is the observer's view, so a restart that changes nothing is not reported.
	established bool
	instance    string
	updating    bool
}

// Register implements [discovery.Backend].
func (c *Client) Register(svc discovery.Service, observer func(discovery.Status)) (discovery.Registration, error) {
	typeAndSubtypes := []string{svc.Type.String()}
	for _, subtype := range svc.Type.Subtypes {
		typeAndSubtypes = append(typeAndSubtypes, strings.ReplaceAll(string(wire.AppendLabel(nil, subtype)), ",", `\,`))
	}
	regType := strings.Join(typeAndSubtypes, ",")
	request := ipc.Request{
		Header: ipc.Header{Op: ipc.OpRegisterService},
		Flags: ipc.FlagShareConnection | ipc.FlagNoAutoRename.If(svc.NoRename) |
			ipc.FlagAllowRemoteQuery.If(svc.AllowRemote),
		Interface: ipc.Interface(svc.Interface), Port: svc.Port,
		Service: ipc.Service{Instance: discovery.Normalise(svc.Instance), RegType: regType, Domain: svc.Type.Domain.String()},
	}
	if !svc.Host.IsRoot() {
		request.Host = svc.Host.String()
	}
	name, err := svc.Type.InstanceName(cmp.Or(request.Instance, "default"))
	if err != nil {
		return nil, discovery.Invalidf("service name: %w", err)
	}
	return c.register(request, wire.Record{Name: name, Type: wire.TypeTXT, Class: wire.ClassIN, Data: svc.TXT}, observer)
}

// Publish implements [discovery.Backend]. All of a client's records have one owner.
func (c *Client) Publish(r discovery.Record, observer func(discovery.Status)) (discovery.Registration, error) {
	r.Name, r.TTL = discovery.NormaliseName(r.Name), cmp.Or(r.TTL, mdns.DefaultTTL(r.Record))
	return c.register(ipc.Request{
		Header: ipc.Header{Op: ipc.OpRegisterRecord},
		Flags: ipc.FlagShared.If(!r.CacheFlush) | ipc.FlagUnique.If(r.CacheFlush && !r.KnownUnique) |
			ipc.FlagKnownUnique.If(r.CacheFlush && r.KnownUnique) |
			ipc.FlagAllowRemoteQuery.If(r.AllowRemote) | ipc.FlagForceMulticast.If(r.ForceMulticast),
		Interface: ipc.Interface(r.Interface), Record: recordFields(r.Record),
	}, r.Record, observer)
}

func (c *Client) register(request ipc.Request, record wire.Record, observer func(discovery.Status)) (discovery.Registration, error) {
	if err := discovery.CheckRecord(record); err != nil {
		return nil, err
	}
	r := &registration{client: c, observer: observer, request: request, record: record}
	c.add(&r.id, r)
	return r, nil
}

func (r *registration) isService() bool { return r.request.Op == ipc.OpRegisterService }

// header names the registration's record: a service's by its context, and any other by its index on the socket.
func (r *registration) header(op ipc.Op) ipc.Header {
	switch {
	case op == ipc.OpUpdateRecord && r.isService():
		h := r.id.header(op)
		h.RecordIndex = ipc.PrimaryTXT
		return h
	case r.isService():
		return r.id.header(op)
	case op == ipc.OpRegisterRecord:
		h := r.id.header(op)
		h.RecordIndex = uint32(r.id)
		return h
	}
	return ipc.Header{Op: op, RecordIndex: uint32(r.id)}
}

func (r *registration) withData(request ipc.Request) ipc.Request {
	request.Header, request.Data, request.TTL = r.header(request.Op), r.record.Data, r.record.TTL
	return request
}

func (r *registration) start() {
	r.updating = false
	r.client.enqueue(call{func() ipc.Request { return r.withData(r.request) }, r.refused})
}

func (r *registration) Update(data wire.Data, ttl uint32) error {
	next := r.record
	next.Data, next.TTL = data, cmp.Or(ttl, next.TTL)
	if err := discovery.CheckRecord(next); err != nil {
		return err
	}
	if r.record = next; !r.updating && r.client.operations[r.id] != nil {
		r.updating = true
		r.client.enqueue(call{func() ipc.Request {
			r.updating = false
			return r.withData(ipc.Request{Header: ipc.Header{Op: ipc.OpUpdateRecord}})
		}, r.refused})
	}
	return nil
}

func (r *registration) Stop() {
	op := ipc.OpRemoveRecord
	if r.isService() {
		op = ipc.OpCancel
	}
	if r.client.remove(r.id) {
		r.client.send(ipc.Request{Header: r.header(op)})
	}
}

func (r *registration) refused(err error) {
	if r.client.operations[r.id] != nil {
		r.Stop()
		r.observer(discovery.Status{State: discovery.Ended, Instance: cmp.Or(r.instance, r.request.Instance), Err: err})
	}
}

func (r *registration) heed(reply ipc.Reply) {
	switch {
	case reply.Code != ipc.OK:
		r.refused(explain(reply.Code))
	case r.isService() && !reply.Flags.Has(ipc.FlagAdd):
		r.established = false
		r.observer(discovery.Status{State: discovery.Renaming, Instance: reply.Instance})
	case !r.established || reply.Instance != r.instance:
		if r.established, r.instance = true, reply.Instance; r.request.Instance != "" {
			r.request.Instance = reply.Instance
		}
		r.observer(discovery.Status{State: discovery.Established, Instance: reply.Instance})
	}
}
