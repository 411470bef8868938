package ipcserver

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/dnssec"
)

// answering is how one request wants its answers.
type answering struct {
	kind  ipc.Op
	flags ipc.Flags
}

// reply turns news into a reply, if the client is to have one.
//
// A query's verdict is a reply of its own, after the records. An address
// look-up's rides on its replies, since Apple's library would read an address
// out of one with no data.
func (how answering) reply(a discovery.Answer) (ipc.Reply, bool) {
	reply, verdict := answerReply(a), ipc.VerdictFlags(a.Verdict)
	if !how.flags.Has(ipc.FlagValidate) && a.Verdict != dnssec.Secure && a.Verdict != dnssec.Bogus {
		verdict = 0 // ValidateOptional says nothing where there was nothing to validate
	}
	wanted := how.flags.Has(ipc.FlagReturnIntermediates) || !a.Alias && a.Kind != discovery.Denied
	switch {
	case how.kind == ipc.ReplyAddress:
		reply.Flags |= verdict
		return reply, a.Kind != discovery.Judged && (wanted || a.Kind == discovery.Denied && verdict != 0)
	case a.Kind == discovery.Judged:
		reply.Flags |= verdict
		return reply, verdict != 0
	}
	// Nothing on these replies would say that they are forged.
	return reply, wanted && a.Verdict != dnssec.Bogus
}
