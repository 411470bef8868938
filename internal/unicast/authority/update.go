package authority

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// update takes a DNS UPDATE, whose answer section holds the prerequisites and
// whose authority section holds the changes. RFC 2136 §2.
func (s *served) update(x *dnsserver.Exchange) {
	// Permission comes before the prerequisites, or they would tell strangers what exists.
	rules := s.config.Load().AllowUpdate
	forbidden := func(r wire.Record) bool { return r.Name.Within(s.origin) && !rules.admitChange(x, r.Name) }
	if !rules.admit(x) || slices.ContainsFunc(x.Request.Authority, forbidden) {
		s.prohibit(x, "an update")
		return
	}

	// Updates wait for the disk, and take effect in the order in which they came.
	s.queue.Lock()
	defer s.queue.Unlock()
	turn, done := s.lastUpdate, make(chan struct{})
	queued := x.Later(func(_ context.Context, x *dnsserver.Exchange) {
		defer close(done)
		<-turn
		s.writing.Lock()
		defer s.writing.Unlock()
		s.applyUpdate(x)
	})
	if queued {
		s.lastUpdate = done
	}
}

func (s *served) applyUpdate(x *dnsserver.Exchange) {
	z, config := s.data.Load(), s.authority.catalog.Load()
	if s.retired || s.journal == nil || s.fileDigest == "" || z.Signed() { // a reload came between, or failed
		x.FailBecause(wire.RCodeServFail, dnsserver.NotReady)
		return
	}
	granted, ok := config.Leases.grant(x.EDNS.Options)
	if !ok {
		x.Fail(wire.RCodeFormErr)
		return
	}
	edit := z.Edit()
	if x.RCode = checkPrerequisites(z, edit, x.Request.Answers); x.RCode != wire.RCodeNoError {
		return
	}
	soa := z.SOARecord()
	for _, change := range x.Request.Authority {
		if x.RCode = checkChange(s.origin, change); x.RCode != wire.RCodeNoError {
			return
		}
		soa = applyChange(edit, change, soa)
	}

	diff := edit.Difference()
	if !diff.Empty() && serialOf(soa) == z.SOA().Serial { // RFC 2136 §3.6, RFC 9664 §5.3
		soa = withSerial(soa, serialOf(soa), 1)
		edit.Add(soa)
	}
	entries := s.entriesFor(x.Request.Authority, edit, diff, granted)
	if !diff.Empty() || len(entries) > 0 {
		s.commit(x, edit.Commit(), entries, config.Limits.Records)
	}
	if x.RCode == wire.RCodeNoError && granted.option != nil {
		x.AddOption(wire.OptionLease, granted.option)
	}
}

// commit stores a version before anyone can see it. RFC 2136 §3.5.
func (s *served) commit(x *dnsserver.Exchange, next *zone.Zone, entries []store.Entry, maxRecords int) {
	old := s.data.Load()
	if next.Len() > max(maxRecords, old.Len()) {
		if x.Fail(wire.RCodeRefused); s.authority.Counters.OverRecords.Count(x.Now) {
			s.log.Warn("refused an update: the zone has too many records", append(who(x), "limit", maxRecords)...)
		}
		return
	}
	if err := s.journal.Commit(store.Transaction{SOA: next.SOARecord(), FileDigest: s.fileDigest, Entries: entries}); err != nil {
		s.storageFailed("refused an update that cannot be stored", err)
		x.Fail(wire.RCodeServFail) // RFC 2136 §3.4.2.1
		return
	}
	s.publish(next)
	s.noteLeases(entries)
	if serial := next.SOA().Serial; serial != old.SOA().Serial {
		s.log.Info("updated", append(who(x), "serial", serial)...)
	}
}

// checkPrerequisites follows RFC 2136 §3.2. The edit is as yet untouched.
func checkPrerequisites(z *zone.Zone, edit *zone.Edit, prerequisites []wire.Record) wire.RCode {
	var exact []wire.Record
	for _, r := range prerequisites {
		node := z.Node(r.Name)
		inUse, present, absent := node.Has(r.Type), wire.RCodeYXRRSet, wire.RCodeNXRRSet
		if r.Type == wire.TypeANY {
			inUse, present, absent = !node.Empty(), wire.RCodeYXDomain, wire.RCodeNXDomain
		}
		switch {
		case r.TTL != 0:
			return wire.RCodeFormErr
		case !r.Name.Within(z.Origin()):
			return wire.RCodeNotZone
		case r.Class == wire.ClassIN:
			exact = append(exact, r)
		case r.Data != "" || r.Class != wire.ClassANY && r.Class != wire.ClassNONE:
			return wire.RCodeFormErr
		case r.Class == wire.ClassANY && !inUse:
			return absent
		case r.Class == wire.ClassNONE && inUse:
			return present
		}
	}
	if !areWholeSets(z, edit, exact) {
		return wire.RCodeNXRRSet
	}
	return wire.RCodeNoError
}

// areWholeSets reports whether the zone has these records, and no others in their sets. RFC 2136 §3.2.3.
func areWholeSets(z *zone.Zone, edit *zone.Edit, records []wire.Record) bool {
	listed, sets := map[wire.Identity]bool{}, map[wire.Question]bool{}
	for _, r := range records {
		if !edit.Has(r) {
			return false
		}
		listed[r.Identity()], sets[wire.Question{Name: r.Name.Key().Name(), Type: r.Type}] = true, true
	}
	members := 0
	for set := range sets {
		for range z.Node(set.Name).Set(set.Type).Records(set.Name) {
			members++
		}
	}
	return members == len(listed)
}

// checkChange follows RFC 2136 §3.4.1.
func checkChange(origin wire.Name, r wire.Record) wire.RCode {
	sound := false
	switch r.Class {
	case wire.ClassIN:
		sound = !r.Type.IsMeta() && r.TTL <= math.MaxInt32 && zonefile.CheckData(r.Type, r.Data) == nil &&
			(r.Type != wire.TypeTXT || r.Data != "")
	case wire.ClassANY:
		sound = r.TTL == 0 && r.Data == "" && (r.Type == wire.TypeANY || !r.Type.IsMeta())
	case wire.ClassNONE:
		sound = r.TTL == 0 && !r.Type.IsMeta()
	}
	switch {
	case !r.Name.Within(origin):
		return wire.RCodeNotZone
	case !sound:
		return wire.RCodeFormErr
	case r.Class == wire.ClassIN && (r.Type == wire.TypeRRSIG || r.Type == wire.TypeNSEC || r.Type == wire.TypeNSEC3):
		return wire.RCodeRefused // the zone is not signed, and must not seem to be
	}
	return wire.RCodeNoError
}

// applyChange follows RFC 2136 §3.4.2, and returns the SOA as it then is.
func applyChange(edit *zone.Edit, r, soa wire.Record) wire.Record {
	switch {
	case r.Class == wire.ClassANY:
		edit.DeleteSet(r.Name, r.Type)
	case r.Class == wire.ClassNONE:
		edit.Delete(r)
	case r.Type != wire.TypeSOA:
		edit.Add(r)
	case serialOf(r).After(serialOf(soa)) && edit.Add(r):
		return r
	}
	return soa
}

// entriesFor says what the journal must learn of an update.
func (s *served) entriesFor(changes []wire.Record, edit *zone.Edit, diff zone.Difference, granted lease) []store.Entry {
	entries, inFile := map[wire.Identity]store.Entry{}, s.file.Edit()
	for _, r := range diff.Deleted {
		entries[r.Identity()] = removal(r, inFile)
	}
	for _, r := range diff.Retimed {
		e := s.journal.Entry(r)
		if e.Record = r; e.Op != store.Add {
			e.Op = store.Retime
		}
		entries[r.Identity()] = e
	}
	// Adding a record again renews or ends its lease, but the file's own records have none.
	now := time.Now()
	for _, asked := range changes {
		r, present := edit.Get(asked)
		if asked.Class != wire.ClassIN || !present {
			continue
		}
		stored, e := s.journal.Entry(r), store.Entry{Op: store.Add, Record: r, Expires: granted.end(r.Type, now)}
		fromFile := inFile.Has(r) && stored.Op != store.Add && stored.Op != store.Delete
		if !fromFile && (stored.Op != store.Add || stored.Record != r || !stored.Expires.Equal(e.Expires)) {
			entries[r.Identity()] = e
		}
	}
	var list []store.Entry
	for _, e := range entries {
		if e.Record.Type != wire.TypeSOA { // which the transaction holds
			list = append(list, e)
		}
	}
	return list
}
