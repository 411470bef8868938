package authority

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// A primary zone is its file with the journal laid over it. The file is never
// written, so it can be edited and reloaded at any time without losing an update.

// adopt serves a version of the zone's file.
func (s *served) adopt(file *zone.Zone, config *ZoneConfig) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.openJournal(file, config); err != nil {
		return fmt.Errorf("zone %v: %w", s.origin, err)
	}
	var last store.Transaction
	updated := false
	if s.journal != nil {
		last, updated = s.journal.Last()
	}
	sum := ""
	if updated || len(config.AllowUpdate)+len(config.AllowTransfer) > 0 {
		sum = digest(file)
	}
	old, edited := s.data.Load(), s.fileDigest != "" && sum != "" && sum != s.fileDigest
	s.file, s.fileDigest = file, sum

	if updated && !file.Signed() {
		s.overlay(last)
	} else {
		if edited && !file.SOA().Serial.After(old.SOA().Serial) {
			s.log.Warn("the file has changed but its serial has not risen, so secondaries will not follow")
		}
		s.publish(file)
	}
	z := s.data.Load()
	s.log.Info("loaded", "serial", z.SOA().Serial, "records", z.Len())
	return nil
}

func (s *served) openJournal(file *zone.Zone, config *ZoneConfig) error {
	state := s.authority.state
	if state != nil && s.journal == nil {
		journal, err := state.OpenJournal(s.origin)
		if err != nil {
			return err
		}
		if s.journal = journal; journal.Torn {
			s.log.Warn("the journal ends in a change that was cut short, which is dropped")
		}
	}
	switch updatable := len(config.AllowUpdate) > 0; {
	case updatable && state == nil:
		return errors.New("updates need a state directory")
	case file.Signed() && (updatable || s.journal != nil && s.journal.Len() > 0):
		return errors.New("a signed zone cannot allow updates or have any stored, since hail does not sign")
	}
	return nil
}

// digest is the same for the same records in any order.
func digest(z *zone.Zone) string {
	var total [2]uint64
	var text []byte
	for r := range z.Records() {
		text = binary.BigEndian.AppendUint64(r.Name.AppendWire(text[:0]), uint64(r.Type)<<32|uint64(r.TTL))
		text = append(text, r.Data...)
		sum := sha256.Sum256(text)
		total[0] += binary.BigEndian.Uint64(sum[:])
		total[1] += binary.BigEndian.Uint64(sum[8:])
	}
	return fmt.Sprintf("%016x%016x", total[0], total[1])
}

// overlay serves the file as the journal changes it.
func (s *served) overlay(last store.Transaction) {
	edit := s.file.Edit()
	obsolete := s.replayJournal(edit)
	soa := last.SOA
	if last.FileDigest != s.fileDigest {
		fromFile := s.file.SOA().Serial
		if soa = s.file.SOARecord(); !fromFile.After(serialOf(last.SOA)) {
			soa = withSerial(soa, serialOf(last.SOA), 1)
		}
	}
	edit.Add(soa)
	if last.FileDigest != s.fileDigest || len(obsolete) > 0 {
		s.impose(store.Transaction{SOA: soa, FileDigest: s.fileDigest, Entries: obsolete})
	}
	s.indexLeases()
	s.expire(edit, soa, time.Now())
}

// replayJournal returns entries that drop those which the file has made pointless or impossible.
func (s *served) replayJournal(edit *zone.Edit) (obsolete []store.Entry) {
	var deleted, added []wire.Record
	for e := range s.journal.Entries() {
		switch r := e.Record; {
		case e.Op == store.Add:
			added = append(added, r)
		case !edit.Has(r):
			obsolete = append(obsolete, store.Entry{Op: store.Forget, Record: r})
		case e.Op == store.Delete:
			deleted = append(deleted, r)
		default:
			edit.SetTTL(r.Name, r.Type, r.TTL)
		}
	}
	for _, r := range deleted {
		edit.Delete(r)
	}
	for _, r := range added {
		if !edit.Add(r) {
			s.log.Warn("the file now clashes with a record from an update, which is dropped", "record", zonefile.Line(r))
			obsolete = append(obsolete, store.Entry{Op: store.Forget, Record: r})
		}
	}
	for _, r := range deleted { // the file's last NS can go only now that others have come
		edit.Delete(r)
	}
	return obsolete
}

func (s *served) impose(t store.Transaction) {
	if err := s.journal.Impose(t); err != nil {
		s.storageFailed("cannot store a change yet", err)
	}
}

func (s *served) storageFailed(message string, err error) {
	if counter := &s.authority.Counters.StorageFailures; counter.Count(time.Now()) {
		s.log.Error(message, "error", err, "total", counter.Total())
	}
}

// removal is the entry for a record that has left the zone. inFile is an untouched edit of the file.
func removal(r wire.Record, inFile *zone.Edit) store.Entry {
	if inFile.Has(r) {
		return store.Entry{Op: store.Delete, Record: r}
	}
	return store.Entry{Op: store.Forget, Record: r}
}

func serialOf(record wire.Record) wire.Serial {
	soa, _ := record.SOA()
	return soa.Serial
}

// withSerial returns an SOA record whose serial is some steps past another, and is not zero. RFC 2136 §7.11.
func withSerial(record wire.Record, from wire.Serial, steps int) wire.Record {
	soa, _ := record.SOA()
	soa.Serial = max(from+wire.Serial(steps), 1)
	record.Data = soa.Data()
	return record
}
