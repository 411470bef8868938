package ipcserver

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
)

func (op *operation) enumerateDomains(r *ipc.Request) error {
	if _, err := op.server().scope(r); err != nil {
		return err
	}
	op.replyAfterStatus(ipc.ReplyDomain, ipc.Reply{Flags: ipc.FlagAdd, Service: ipc.Service{Domain: discovery.LocalDomain.String()}})
	return nil
}
