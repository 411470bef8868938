package authority

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

const (
	primaryPatience = 10 * time.Second
	longestTransfer = time.Hour
	// Without an SOA to go by, the wait between tries doubles up to longestRetry.
	firstRetry, longestRetry = 2 * time.Second, 10 * time.Minute
)

func seconds(count uint32) time.Duration { return time.Duration(count) * time.Second }

// restoreCopy serves the stored copy of a secondary zone, unless it has expired.
func (s *served) restoreCopy(limits zonefile.Limits) {
	if s.authority.state == nil {
		return
	}
	z, confirmed, err := s.authority.state.LoadCopy(s.origin, limits)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		s.log.Warn("the stored copy is unusable, and will be fetched again", "error", err)
	case time.Since(confirmed) < seconds(z.SOA().Expire):
		s.confirmed = confirmed
		s.publish(z)
		s.log.Info("loaded the stored copy", "serial", z.SOA().Serial, "records", z.Len())
	}
}

// follow keeps a secondary zone current by its SOA's timers. RFC 1034 §4.3.5.
func (s *served) follow(ctx context.Context, primaries []Peer) {
	stopExpiry := s.watchExpiry()
	defer func() { stopExpiry() }()
	for retry := firstRetry; ; {
		wait := retry
		if z := s.refresh(ctx, primaries); z != nil {
			stopExpiry()
			s.confirm(z)
			stopExpiry = s.watchExpiry()
			wait, retry = seconds(z.SOA().Refresh), firstRetry
		} else if z := s.data.Load(); z != nil {
			wait = seconds(z.SOA().Retry)
		} else {
			retry = min(2*retry, longestRetry)
		}
		if !sleep(ctx, changeSpacing) {
			return
		}
		select {
		case <-s.recheck:
		case <-time.After(wait - changeSpacing):
		case <-ctx.Done():
			return
		}
	}
}

// watchExpiry withdraws the copy when its time is up, even while a primary keeps us waiting.
func (s *served) watchExpiry() (stop func()) {
	z := s.data.Load()
	if z == nil {
		return func() {}
	}
	done := make(chan struct{})
	timer := time.AfterFunc(time.Until(s.confirmed.Add(seconds(z.SOA().Expire))), func() {
		defer close(done)
		s.publish(nil)
		s.log.Error("expired: no primary has answered", "expire", seconds(z.SOA().Expire))
	})
	return func() {
		if !timer.Stop() {
			<-done
		}
	}
}

// confirm serves a version that a primary has just vouched for.
func (s *served) confirm(z *zone.Zone) {
	s.confirmed = time.Now()
	fresh := z != s.data.Load()
	s.publish(z)
	state := s.authority.state
	if state == nil {
		return
	}
	var err error
	if s.unsaved = s.unsaved || fresh; s.unsaved {
		err = state.SaveCopy(z)
	}
	if err == nil {
		err = state.ConfirmCopy(s.origin, s.confirmed)
	}
	if s.unsaved = err != nil; s.unsaved {
		s.storageFailed("cannot store the copy", err)
	}
}

// refresh returns the newest version that any primary has, or nil if none answers.
func (s *served) refresh(ctx context.Context, primaries []Peer) *zone.Zone {
	held := s.data.Load()
	var confirmed *zone.Zone
	for _, primary := range primaries {
		serial, err := s.askSerial(ctx, primary)
		if err == nil && held != nil && !serial.After(held.SOA().Serial) {
			if confirmed = held; serial != held.SOA().Serial {
				s.log.Warn("a primary has an older serial", "primary", primary.Address, "theirs", serial, "ours", held.SOA().Serial)
			}
			continue
		}
		var z *zone.Zone
		if err == nil {
			z, err = s.fetch(ctx, primary)
		}
		if err == nil && held != nil && !z.SOA().Serial.After(held.SOA().Serial) {
			err = fmt.Errorf("the transfer has serial %d, not a later one", z.SOA().Serial)
		}
		switch {
		case err == nil:
			s.log.Info("transferred in", "primary", primary.Address, "serial", z.SOA().Serial, "records", z.Len())
			return z
		case ctx.Err() != nil:
			return nil
		}
		s.log.Warn("cannot refresh", "primary", primary.Address, "error", err)
	}
	return confirmed
}

// askSerial uses TCP, which the transfer will need anyway and which is harder to forge.
func (s *served) askSerial(ctx context.Context, primary Peer) (serial wire.Serial, err error) {
	request := wire.Message{Questions: s.question(wire.TypeSOA)}
	err = s.authority.ask(ctx, call{peer: primary, network: "tcp", request: request, patience: primaryPatience}, func(m *wire.Message) error {
		for _, r := range m.Answers {
			if soa, ok := r.SOA(); ok && r.Name.Equal(s.origin) && m.Flags.Has(wire.FlagAA) {
				serial = soa.Serial
				return nil
			}
		}
		return errors.New("it is not authoritative for the zone")
	})
	return serial, err
}

// fetch takes a whole zone or nothing. RFC 5936 §6.
func (s *served) fetch(ctx context.Context, primary Peer) (*zone.Zone, error) {
	ctx, cancel := context.WithTimeout(ctx, longestTransfer)
	defer cancel()
	limits := s.config.Load().Source.Limits
	builder := zone.NewBuilder("the transfer", &s.origin)
	records, size := 0, int64(0)
	request := wire.Message{Questions: s.question(wire.TypeAXFR)}
	err := s.authority.ask(ctx, call{peer: primary, network: "tcp", request: request, patience: primaryPatience}, func(m *wire.Message) error {
		for _, r := range m.Answers {
			if err := checkTransferred(r, records == 0); err != nil {
				return fmt.Errorf("the %s record of %s: %w", rrtext.Type(r.Type), rrtext.Name(r.Name), err)
			}
			records, size = records+1, size+int64(r.Name.Size()+wire.RecordOverhead+len(r.Data))
			if records-1 > limits.Records || size > limits.Bytes { // the SOA comes twice
				s.authority.Counters.OverRecords.Count(time.Now())
				return fmt.Errorf("the zone passes the limit of %d records or %d bytes", limits.Records, limits.Bytes)
			}
			if r.TTL >= 1<<31 { // RFC 2181 §8
				r.TTL = 0
			}
			builder.Add(r)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	z, report := builder.Build()
	return z, report.Err()
}

func checkTransferred(r wire.Record, first bool) error {
	switch {
	case first && r.Type != wire.TypeSOA: // RFC 5936 §2.2
		return errors.New("a transfer must start with the SOA")
	case r.Class != wire.ClassIN || !zonefile.IsDataType(r.Type):
		return errors.New("it does not belong in a zone of class IN")
	}
	return zonefile.CheckShape(r.Type, r.Data)
}
