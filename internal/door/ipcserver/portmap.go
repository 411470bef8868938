package ipcserver

import (
	"errors"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/portmap"
)

var mappedProtocols = map[ipc.Protocol]portmap.Protocol{0: portmap.AddressOnly, ipc.ProtocolUDP: portmap.UDP, ipc.ProtocolTCP: portmap.TCP}

func (op *operation) mapPort(r *ipc.Request) error {
	protocol, known := mappedProtocols[r.Protocol]
	if _, err := op.server().scope(r); err != nil || !known {
		return ipc.BadParam
	}
	about := ipc.Reply{Interface: r.Interface, Protocol: r.Protocol, Port: r.Port}
	request := portmap.Request{Protocol: protocol, InternalPort: r.Port, ExternalPort: r.ExternalPort, Lifetime: time.Duration(r.TTL) * time.Second}
	mapping, err := op.server().stack.MapPort(request, func(status portmap.Status) {
		reply := about
		reply.Code, reply.ExternalPort, reply.TTL = mappingCode(status.Err), status.External.Port(), uint32(status.Lifetime/time.Second)
		copy(reply.ExternalAddress[:], status.External.Addr().AsSlice())
		op.reply(ipc.ReplyPortMapping, reply)
	})
	if err == nil {
		op.parts = append(op.parts, mapping)
	}
	return err
}

func mappingCode(err error) ipc.Code {
	switch {
	case errors.Is(err, portmap.ErrNoRouter): // Apple's daemon says so with zeros alone
		return ipc.OK
	case errors.Is(err, portmap.ErrDoubleNAT):
		return ipc.DoubleNAT
	case errors.Is(err, portmap.ErrRefused):
		return ipc.NATPortMappingDisabled
	case errors.Is(err, portmap.ErrFailed):
		return ipc.NATPortMappingUnsupported
	}
	return statusOf(err)
}
