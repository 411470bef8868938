package ipcserver

import "github.com/hail/hail/internal/ipc"

// mapPort gives the reply for a link with no router: no error, and no external address, port or lifetime.
func (op *operation) mapPort(r *ipc.Request) error {
	if _, err := op.server().scope(r); err != nil {
		return err
	}
	addressOnly := r.Protocol == 0 && r.Port == 0 && r.ExternalPort == 0 && r.TTL == 0
	mapping := (r.Protocol == ipc.ProtocolUDP || r.Protocol == ipc.ProtocolTCP) && r.Port != 0
	if !addressOnly && !mapping {
		return ipc.BadParam
	}
	op.replyAfterStatus(ipc.ReplyPortMapping, ipc.Reply{Interface: r.Interface, Protocol: r.Protocol, Port: r.Port})
	return nil
}
