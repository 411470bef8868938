package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// A journal's line is the CRC-32 of a transaction's JSON, a space, and the JSON.
type (
	storedTransaction struct {
		SOA     storedRecord  `json:"soa"`
		File    string        `json:"file"`
		Entries []storedEntry `json:"entries,omitempty"`
	}
	storedEntry struct {
		Op Op `json:"op"`
		storedRecord
		Expires int64 `json:"expires,omitempty"` // in Unix milliseconds
	}
	storedRecord struct {
		Name string    `json:"name"`
		Type wire.Type `json:"type"`
		TTL  uint32    `json:"ttl"`
		Data []byte    `json:"data"`
	}
)

var errChecksum = errors.New("the checksum is wrong")

func checksum(text []byte) []byte { return fmt.Appendf(nil, "%08x", crc32.ChecksumIEEE(text)) }

func storeRecord(r wire.Record) storedRecord {
	return storedRecord{rrtext.Name(r.Name), r.Type, r.TTL, []byte(r.Data)}
}

func (s storedRecord) record() (wire.Record, error) {
	name, err := wire.ParseName(s.Name)
	record := wire.Record{Name: name, Type: s.Type, Class: wire.ClassIN, TTL: s.TTL, Data: wire.Data(s.Data)}
	return record, errors.Join(err, zonefile.CheckData(record.Type, record.Data))
}

func (t Transaction) line() []byte {
	stored := storedTransaction{SOA: storeRecord(t.SOA), File: t.FileDigest}
	for _, e := range t.Entries {
		entry := storedEntry{Op: e.Op, storedRecord: storeRecord(e.Record)}
		if !e.Expires.IsZero() {
			entry.Expires = e.Expires.UnixMilli()
		}
		stored.Entries = append(stored.Entries, entry)
	}
	text, _ := json.Marshal(stored) // plain fields cannot fail
	return fmt.Appendf(checksum(text), " %s\n", text)
}

func parseLine(line []byte) (t Transaction, err error) {
	line, whole := bytes.CutSuffix(line, []byte("\n"))
	sum, text, _ := bytes.Cut(line, []byte(" "))
	if !whole || !bytes.Equal(sum, checksum(text)) {
		return t, errChecksum
	}
	var stored storedTransaction
	if err := json.Unmarshal(text, &stored); err != nil {
		return t, err
	}
	if t.SOA, err = stored.SOA.record(); err != nil || t.SOA.Type != wire.TypeSOA {
		return t, errors.New("the SOA record is unsound")
	}
	t.FileDigest = stored.File
	for _, s := range stored.Entries {
		e := Entry{Op: s.Op}
		if e.Record, err = s.record(); err != nil {
			return t, err
		}
		if e.Op != Add && e.Op != Delete && e.Op != Retime && e.Op != Forget {
			return t, fmt.Errorf("unknown op %q", e.Op)
		}
		if s.Expires != 0 {
			e.Expires = time.UnixMilli(s.Expires)
		}
		t.Entries = append(t.Entries, e)
	}
	return t, nil
}
