package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

// maxWaiting bounds the requests that wait for the links, and apart from them those that wait for the servers.
const maxWaiting = 1000

var errCrowded = fmt.Errorf("%d requests are waiting already", maxWaiting)

type waitingRoom struct {
	waiting    atomic.Int32
	turnedAway atomic.Uint64
}

func (w *waitingRoom) enter() bool {
	admitted := w.waiting.Add(1) <= maxWaiting
	if !admitted {
		w.leave()
		w.turnedAway.Add(1)
	}
	return admitted
}

func (w *waitingRoom) leave() { w.waiting.Add(-1) }

// reply is what a request has come to.
type reply struct {
	err                error
	rcode              wire.RCode
	flags              wire.Flags
	answers, authority []wire.Record
	// related sets go in the additional section, each whole or not at all.
	related [][]wire.Record
}

func (g *Gateway) write(x *dnsserver.Exchange, r *reply) {
	if r.err != nil {
		g.fail(x, r.err)
		return
	}
	x.RCode, x.Flags = r.rcode, x.Flags|r.flags
	switch fits := addAll(x, wire.Answer, r.answers) && addAll(x, wire.Authority, r.authority); {
	case !fits && x.Transport == dnsserver.UDP:
		x.Truncate()
	case !fits: // most of a list is better than none
		if over := &g.counters.overlong; over.Count(x.Now) {
			g.log.Warn("a list is too long for one message, and is cut short; DNS Push has no such limit", "records", len(r.answers), "total", over.Total())
		}
	default:
		for _, set := range r.related {
			if mark := x.Mark(); !addAll(x, wire.Additional, set) {
				x.Rewind(mark)
				return
			}
		}
	}
}

func addAll(x *dnsserver.Exchange, section wire.Section, records []wire.Record) bool {
	for _, record := range records {
		if !x.Add(section, record) {
			return false
		}
	}
	return true
}

// fail names the cause in an extended error, which dig shows. RFC 8914.
func (g *Gateway) fail(x *dnsserver.Exchange, err error) {
	const other, noReachableAuthority dnsserver.Reason = 0, 22
	reason := other
	switch {
	case errors.Is(err, context.Canceled): // the client has left, or the gateway is closing
		x.FailBecause(wire.RCodeServFail, dnsserver.NotReady)
		return
	case errors.Is(err, errCrowded), errors.Is(err, offlink.ErrBusy), errors.Is(err, offlink.ErrNoLink):
		reason = dnsserver.NotReady
	case errors.Is(err, errLoop):
		err = errLoop
	case !errors.Is(err, errAliases):
		reason = noReachableAuthority
	}
	g.noteFailure(x.Client.Addr(), x.Now, err)
	value := []byte{byte(reason >> 8), byte(reason)}
	if reason != noReachableAuthority { // that text names the servers, which is for the log alone
		value = append(value, err.Error()...)
	}
	x.Fail(wire.RCodeServFail)
	x.AddOption(wire.OptionExtendedError, value)
}
