package ipcserver

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

// maxVersions bounds the SRV or TXT records that one resolve keeps for one interface.
const maxVersions = 16

// resolution pairs the newest SRV and TXT records of one interface.
type resolution struct {
	srvs, txts []discovery.Answer
	reported   ipc.Reply
	stale      bool
}

func (op *operation) resolve(r *ipc.Request) error {
	t, err := parseCheckedType(r.Service)
	if err != nil || r.Domain == "" || len(t.Subtypes) > 0 {
		return ipc.BadParam
	}
	name, err := t.InstanceName(r.Instance)
	if err != nil {
		return ipc.BadParam
	}
	q, err := op.server().baseQuery(r, name)
	if err != nil {
		return err
	}
	negatives, byInterface := r.Flags.Has(ipc.FlagReturnIntermediates), map[int]*resolution{}
	heed := func(a discovery.Answer) {
		failure := ipc.Reply{Interface: ipc.Interface(a.Interface), Record: ipc.Record{Name: name.String()}, Host: "0"}
		switch {
		case a.Alias:
		case a.Kind == discovery.Failed:
			failure.Code = statusOf(a.Err)
			op.reply(ipc.ReplyResolved, failure)
			if failure.Code != ipc.Transient {
				op.halt()
			}
		case a.Kind == discovery.Denied:
			if failure.Code = ipc.NoSuchRecord; negatives {
				op.reply(ipc.ReplyResolved, failure)
			}
		default:
			if byInterface[a.Interface] == nil {
				byInterface[a.Interface] = &resolution{}
			}
			byInterface[a.Interface].heed(op, a)
		}
	}
	for _, q.Type = range [...]wire.Type{wire.TypeSRV, wire.TypeTXT} {
		op.watch(q, heed)
	}
	return nil
}

func (r *resolution) heed(op *operation, a discovery.Answer) {
	if a.Record.Type == wire.TypeSRV {
		r.srvs = discovery.Track(r.srvs, a, maxVersions)
	} else {
		r.txts = discovery.Track(r.txts, a, maxVersions)
	}
	if !r.stale { // a packet that changes both records makes one reply
		r.stale = true
		op.server().loop.Defer(func() { r.report(op) })
	}
}

func (r *resolution) report(op *operation) {
	r.stale = false
	srv, ok := discovery.ChooseSRV(r.srvs)
	if !ok || len(r.txts) == 0 {
		r.reported = ipc.Reply{}
		return
	}
	txt := r.txts[len(r.txts)-1]
	reply := ipc.Reply{
		Interface: ipc.Interface(txt.Interface), Host: srv.Target.String(), Port: srv.Port,
		Record: ipc.Record{Name: txt.Record.Name.String(), Data: txt.Record.Data},
	}
	if reply != r.reported {
		r.reported = reply
		op.reply(ipc.ReplyResolved, reply)
	}
}
