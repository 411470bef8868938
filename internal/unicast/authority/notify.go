package authority

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

const (
	// notifyTries are made, each waiting twice as long as the last. RFC 1996 §3.6.
	notifyTries     = 6
	firstNotifyWait = 2 * time.Second
	// changeSpacing gathers a burst of changes into one NOTIFY, or one check of a primary.
	changeSpacing = time.Second
)

// notified takes a NOTIFY. It is only a hint to ask the primaries, so it needs
// either a primary's address or its key. RFC 1996 §3.10, §4.7.
func (s *served) notified(x *dnsserver.Exchange) {
	key, signed := x.SignedBy()
	isSender := func(p Peer) bool {
		return p.Address.Addr().WithZone("") == x.Client.Addr() || signed && p.Key != nil && key.Equal(p.Key.Name)
	}
	if !slices.ContainsFunc(s.config.Load().Primaries, isSender) {
		s.prohibit(x, "a NOTIFY")
		return
	}
	x.Flags |= wire.FlagAA
	select {
	case s.recheck <- struct{}{}:
	default: // one is waiting already
	}
}

// keepNotified tells a peer of the version in force, and of each later one. RFC 1996 §4.1 to §4.3.
func (s *served) keepNotified(ctx context.Context, peer Peer) {
	for {
		changed := *s.changed.Load()
		s.notify(ctx, peer)
		if !sleep(ctx, changeSpacing) {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

func (s *served) notify(ctx context.Context, peer Peer) {
	var err error
	for try := range notifyTries {
		z := s.data.Load()
		if z == nil {
			return
		}
		wait, sent := firstNotifyWait<<try, time.Now()
		request := wire.Message{
			Flags: wire.OpcodeNotify.Flags() | wire.FlagAA, Questions: s.question(wire.TypeSOA), Answers: []wire.Record{z.SOARecord()},
		}
		err = s.authority.ask(ctx, call{peer: peer, network: "udp", request: request, patience: wait}, func(*wire.Message) error { return nil })
		if _, refused := errors.AsType[refusalError](err); refused {
			break
		}
		if err == nil || !sleep(ctx, wait-time.Since(sent)) {
			return
		}
	}
	s.log.Warn("NOTIFY failed", "peer", peer.Address, "error", err)
}
