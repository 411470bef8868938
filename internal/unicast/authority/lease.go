package authority

import (
	"container/heap"
	"encoding/binary"
	"time"

	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// lease is what an update is granted. The zero lease is for ever. RFC 9664 §4.
type lease struct {
	records, keys time.Duration
	option        []byte // for the reply, of the same size as the request's
}

// grant reports false if the request's option is malformed. RFC 9664 §4.3.
func (limits LeaseLimits) grant(options wire.Options) (l lease, ok bool) {
	value, asked := options.Find(wire.OptionLease)
	if len(value) != 4 && len(value) != 8 {
		return l, !asked
	}
	grant := func(at int, most time.Duration) time.Duration {
		granted := max(limits.Min, min(time.Duration(value.Uint32(at))*time.Second, most)).Truncate(time.Second)
		l.option = binary.BigEndian.AppendUint32(l.option, uint32(granted/time.Second))
		return granted
	}
	l.records = grant(0, limits.Max)
	if l.keys = l.records; len(value) == 8 {
		l.keys = grant(4, limits.MaxKey)
	}
	return l, true
}

func (l lease) end(t wire.Type, now time.Time) time.Time {
	now = now.Truncate(time.Millisecond) // as it is stored
	switch {
	case l.option == nil:
		return time.Time{}
	case t == wire.TypeKEY:
		return now.Add(l.keys)
	}
	return now.Add(l.records)
}

// leaseHeap has the first lease to end on top. A renewal leaves its old entry
// behind, which counts only while the journal agrees with it.
type leaseHeap []store.Entry

func (h leaseHeap) Len() int           { return len(h) }
func (h leaseHeap) Less(i, j int) bool { return h[i].Expires.Before(h[j].Expires) }
func (h leaseHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *leaseHeap) Push(e any)        { *h = append(*h, e.(store.Entry)) }

func (h *leaseHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

func (s *served) indexLeases() {
	s.leases = nil
	for e := range s.journal.Entries() {
		if !e.Expires.IsZero() {
			s.leases = append(s.leases, e)
		}
	}
	heap.Init(&s.leases)
}

// noteLeases takes entries that the journal has just stored.
func (s *served) noteLeases(entries []store.Entry) {
	for _, e := range entries {
		if !e.Expires.IsZero() {
			heap.Push(&s.leases, s.journal.Entry(e.Record))
		}
	}
	if len(s.leases) > 2*s.journal.Len() {
		s.indexLeases()
	}
	s.scheduleExpiry()
}

func (s *served) scheduleExpiry() {
	// Leases end by the wall clock, which may jump while a timer runs.
	const longestWait = time.Minute
	if s.expiry != nil {
		s.expiry.Stop()
	}
	if len(s.leases) > 0 && !s.retired {
		s.expiry = time.AfterFunc(min(time.Until(s.leases[0].Expires), longestWait), func() {
			s.writing.Lock()
			defer s.writing.Unlock()
			if z := s.data.Load(); !s.retired {
				s.expire(z.Edit(), z.SOARecord(), time.Now())
			}
		})
	}
}

// expire deletes the records whose lease has ended, and publishes the edit. RFC 9664 §7.
func (s *served) expire(edit *zone.Edit, soa wire.Record, now time.Time) {
	var entries []store.Entry
	inFile := s.file.Edit()
	for len(s.leases) > 0 && !s.leases[0].Expires.After(now) {
		e := heap.Pop(&s.leases).(store.Entry)
		current := s.journal.Entry(e.Record)
		if !current.Expires.Equal(e.Expires) || !edit.Has(e.Record) {
			continue
		}
		if edit.Delete(e.Record); edit.Has(e.Record) { // the zone's last NS
			entries = append(entries, store.Entry{Op: store.Add, Record: current.Record})
		} else {
			entries = append(entries, removal(e.Record, inFile))
		}
	}
	if len(entries) > 0 {
		// One step for each record brings a restart to the same serial, even if this cannot be stored.
		soa = withSerial(soa, serialOf(soa), len(entries))
		edit.Add(soa)
	}
	s.publish(edit.Commit())
	if len(entries) > 0 {
		s.log.Info("leases ended", "records", len(entries), "serial", serialOf(soa))
		s.impose(store.Transaction{SOA: soa, FileDigest: s.fileDigest, Entries: entries})
	}
	s.scheduleExpiry()
}
