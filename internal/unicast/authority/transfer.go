package authority

import (
	"context"
	"errors"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// transfer answers AXFR (RFC 5936), and IXFR with the whole zone (RFC 1995 §4).
func (s *served) transfer(x *dnsserver.Exchange) {
	z, incremental := s.data.Load(), x.Question().Type == wire.TypeIXFR
	theirs := x.Request.Authority
	switch {
	case !incremental && x.Transport == dnsserver.UDP: // RFC 5936 §4.2
		x.FailBecause(wire.RCodeNotImp, dnsserver.NotSupported)
	case !s.config.Load().AllowTransfer.admit(x):
		s.prohibit(x, "a transfer")
	case z == nil:
		x.FailBecause(wire.RCodeServFail, dnsserver.NotReady)
	case incremental && (len(theirs) != 1 || theirs[0].Type != wire.TypeSOA): // RFC 1995 §3
		x.Fail(wire.RCodeFormErr)
	case incremental && (x.Transport == dnsserver.UDP || !z.SOA().Serial.After(serialOf(theirs[0]))):
		// The SOA alone tells the client that it is current, or must ask over TCP. RFC 1995 §2.
		if x.Flags |= wire.FlagAA; !x.Add(wire.Answer, z.SOARecord()) {
			x.Truncate()
		}
	default:
		x.Later(func(_ context.Context, x *dnsserver.Exchange) { s.sendZone(x, z) })
	}
}

func (s *served) sendZone(x *dnsserver.Exchange, z *zone.Zone) {
	a := s.authority
	defer a.transfers.Add(-1)
	if limit := a.catalog.Load().MaxTransfers; a.transfers.Add(1) > int64(limit) {
		if x.FailBecause(wire.RCodeServFail, dnsserver.NotReady); a.Counters.OverTransfers.Count(x.Now) {
			s.log.Warn("too many transfers under way", append(who(x), "limit", limit, "total", a.Counters.OverTransfers.Total())...)
		}
		return
	}

	x.Flags |= wire.FlagAA
	var err error
	for record := range z.Records() {
		if err = stream(x, record); err != nil {
			break
		}
	}
	if err == nil {
		err = stream(x, z.SOARecord())
	}
	if err != nil {
		x.Fail(wire.RCodeServFail)
		s.log.Warn("a transfer broke off", append(who(x), "error", err)...)
		return
	}
	s.log.Info("transferred out", append(who(x), "serial", z.SOA().Serial)...)
}

// stream fills each message before it starts the next. RFC 5936 §2.2.
func stream(x *dnsserver.Exchange, record wire.Record) error {
	if x.Add(wire.Answer, record) {
		return nil
	}
	if err := x.Flush(); err != nil {
		return err
	}
	if !x.Add(wire.Answer, record) {
		return errors.New("a record does not fit in a message")
	}
	return nil
}
