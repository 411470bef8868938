package ipcserver

import (
	"cmp"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

func (op *operation) registerService(r *ipc.Request) error {
	s := op.server()
	svc, err := s.parseService(r)
	if err != nil {
		return err
	}
	iface, regType, domain := r.Interface, svc.Type.Service, svc.Type.Domain // the rest of svc need not be kept
	report := func(status discovery.Status) {
		op.reply(ipc.ReplyServiceRegistered, ipc.Reply{
			// Apple's daemon sets Add on a failure too.
			Flags: ipc.FlagAdd.If(status.State != discovery.Renaming), Interface: iface, Code: statusOf(status.Err),
			Service: ipc.Service{Instance: status.Instance, RegType: regType.String(), Domain: cmp.Or(status.Domain, domain).String()},
		})
	}
	if name, err := svc.Type.InstanceName(svc.Instance); err == nil {
		instance := svc.Instance
		err := s.takeStamp(op, r, name, func() {
			report(discovery.Status{State: discovery.Ended, Instance: instance, Err: ipc.StaleData})
		})
		if err != nil {
			return err
		}
	}
	if op.service, err = s.stack.RegisterService(svc, report); err != nil {
		return err
	}
	op.registration, op.parts = op.service, append(op.parts, op.service)
	return nil
}

func (s *Server) parseService(r *ipc.Request) (discovery.Service, error) {
	svc := discovery.Service{
		Instance: discovery.Truncate(r.Instance, wire.MaxLabel), Port: r.Port, TXT: r.Data,
		NoRename: r.Flags.Has(ipc.FlagNoAutoRename), AllowRemote: r.Flags.Has(ipc.FlagAllowRemoteQuery),
	}
	if _, ok := r.Data.Strings(); !ok {
		return svc, ipc.Invalid
	}
	if svc.NoRename && svc.Instance != r.Instance {
		return svc, ipc.BadParam
	}
	var err error
	if svc.Type, err = parseCheckedType(r.Service); err != nil {
		return svc, err
	}
	if svc.Host, err = parseOptionalName(r.Host, wire.Name{}); err != nil {
		return svc, err
	}
	svc.Interface, err = s.scope(r)
	svc.DefaultDomains = r.Domain == "" && svc.Interface == discovery.AllInterfaces
	return svc, err
}
