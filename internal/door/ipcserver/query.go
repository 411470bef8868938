package ipcserver

import (
	"errors"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// These end a question that has the Timeout flag.
const (
	multicastTimeout = 5 * time.Second
	unicastTimeout   = 30 * time.Second
)

func (op *operation) query(r *ipc.Request) error {
	return op.ask(r, ipc.ReplyQuery, r.Class, r.Type)
}

func (op *operation) lookUpAddress(r *ipc.Request) error {
	switch r.Protocol {
	case ipc.ProtocolIPv4:
		return op.ask(r, ipc.ReplyAddress, wire.ClassIN, wire.TypeA)
	case ipc.ProtocolIPv6:
		return op.ask(r, ipc.ReplyAddress, wire.ClassIN, wire.TypeAAAA)
	case 0, ipc.ProtocolIPv4 | ipc.ProtocolIPv6:
		return op.ask(r, ipc.ReplyAddress, wire.ClassIN, discovery.AddressTypes...)
	}
	return ipc.BadParam
}

func (op *operation) ask(r *ipc.Request, kind ipc.Op, class wire.Class, types ...wire.Type) error {
	name, err := parseName(r.Name)
	if err != nil {
		return err
	}
	q, err := op.server().baseQuery(r, name)
	if err != nil {
		return err
	}
	// Every failure has Add set and no data, as with Apple's daemon.
	failure := func(t wire.Type, code ipc.Code) ipc.Reply {
		return ipc.Reply{Flags: ipc.FlagAdd, Code: code, Record: ipc.Record{Name: name.String(), Type: t, Class: class}}
	}
	// A client that has set a time limit, and wants only answers, hears of failing servers when the time is up.
	how, patient := answering{kind, r.Flags}, r.Flags&(ipc.FlagTimeout|ipc.FlagReturnIntermediates) == ipc.FlagTimeout
	q.Validate = r.Flags.Has(ipc.FlagValidate | ipc.FlagValidateOptional)
	q.SkipUnusable = r.Flags.Has(ipc.FlagSuppressUnusable) || kind == ipc.ReplyAddress && r.Protocol == 0
	for _, t := range types {
		q.Type, q.Class, q.Relative = t, class, t.IsAddress() && !rrtext.IsAbsolute(r.Name)
		op.watch(q, func(a discovery.Answer) {
			switch reply, wanted := how.reply(a); {
			case a.Kind != discovery.Failed && wanted:
				op.reply(kind, reply)
			case a.Kind == discovery.Failed && (!patient || !errors.Is(a.Err, discovery.ErrUnanswered)):
				op.reply(kind, failure(t, statusOf(a.Err)))
			}
		})
	}
	if r.Flags.Has(ipc.FlagTimeout) {
		op.timer.Func = func() {
			op.halt()
			for _, t := range types {
				op.reply(kind, failure(t, ipc.Timeout))
			}
		}
		timeout := unicastTimeout
		if op.server().stack.AsksLink(q) {
			timeout = multicastTimeout
		}
		op.server().loop.After(&op.timer, timeout)
	}
	return nil
}

func answerReply(a discovery.Answer) ipc.Reply {
	record := a.Record
	reply := ipc.Reply{
		Flags:     ipc.FlagAdd.If(a.Kind != discovery.Removed) | ipc.FlagAnsweredFromCache.If(a.Cached),
		Interface: ipc.Interface(a.Interface),
		Record:    ipc.Record{Name: record.Name.String(), Type: record.Type, Class: record.Class, Data: record.Data, TTL: record.TTL},
	}
	if a.Kind == discovery.Removed {
		reply.TTL = 0
	}
	if a.Kind == discovery.Denied {
		reply.Code = ipc.NoSuchRecord
	}
	return reply
}
