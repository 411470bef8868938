package ipcserver

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

// finderThreshold is how many results satisfy a browse with ThresholdFinder.
const finderThreshold = 20

// describer turns a PTR record into a browse result, or reports that it is none.
type describer func(wire.Record) (ipc.Service, bool)

func (op *operation) browse(r *ipc.Request) error {
	q, observer, err := op.browseQuery(r)
	if err != nil {
		return err
	}
	if op.watch(q, observer); r.Domain == "" && q.Interface != discovery.LocalOnly && !q.ForceMulticast {
		elsewhere := *r
		op.parts = append(op.parts, op.server().stack.WatchAutomatic(func(domain wire.Name) (discovery.Query, func(discovery.Answer), error) {
			elsewhere.Domain = domain.String()
			return op.browseQuery(&elsewhere)
		}))
	}
	return nil
}

func (op *operation) browseQuery(r *ipc.Request) (q discovery.Query, observer func(discovery.Answer), err error) {
	name, describe, err := parseBrowse(r)
	if err != nil {
		return q, nil, err
	}
	if q, err = op.server().baseQuery(r, name); err != nil {
		return q, nil, err
	}
	q.Type, q.LongLived = wire.TypePTR, true // with or without the flag, as with Apple's daemon
	switch {
	case r.Flags.Has(ipc.FlagThresholdOne):
		q.Enough = 1
	case r.Flags.Has(ipc.FlagThresholdFinder):
		q.Enough = finderThreshold
	}
	return q, func(a discovery.Answer) {
		service, ok := describe(a.Record)
		if ok || a.Kind == discovery.Failed {
			op.reply(ipc.ReplyBrowse, ipc.Reply{
				Flags:     ipc.FlagAdd.If(a.Kind == discovery.Added) | ipc.FlagThresholdReached.If(a.Enough),
				Interface: ipc.Interface(a.Interface), Code: statusOf(a.Err), Service: service,
			})
		}
	}, nil
}

func parseBrowse(r *ipc.Request) (wire.Name, describer, error) {
	t, err := parseType(r.Service)
	if err != nil || len(t.Subtypes) > 1 {
		return wire.Name{}, nil, ipc.BadParam
	}
	name, _ := t.Name()
	if types, err := discovery.TypeListName(t.Domain); err == nil && name.Equal(types) {
		return name, describeType, nil
	}
	if t.Check() != nil {
		return wire.Name{}, nil, ipc.BadParam
	}
	names, err := t.BrowseNames()
	return names[0], func(pointer wire.Record) (ipc.Service, bool) {
		instance, ok := t.InstanceOf(pointer)
		label, rest := instance.Cut()
		found, _ := discovery.TypeOf(rest)
		return ipc.Service{Instance: label, RegType: found.Service.String(), Domain: found.Domain.String()}, ok
	}, err
}

// describeType splits a type as if it were an instance, as Apple's daemon does: _http, then _tcp.local., then the rest.
func describeType(pointer wire.Record) (ipc.Service, bool) {
	name, _ := pointer.Target()
	if _, ok := discovery.TypeOf(name); !ok || pointer.Type != wire.TypePTR {
		return ipc.Service{}, false
	}
	first, rest := name.Cut()
	second, rest := rest.Cut()
	third, rest := rest.Cut()
	regType, err := wire.NewName(second, third)
	return ipc.Service{Instance: first, RegType: regType.String(), Domain: rest.String()}, err == nil
}
