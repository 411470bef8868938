package store

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

const (
	journalHeader = "hail journal 1\n"

	// A journal is written afresh when it has grown to twice its last fresh size, and this much more.
	compactionSlack = 256 << 10
	entriesPerLine  = 500
)

// Op says how a record stands to the zone's file.
type Op string

// The ops.
const (
	Add    Op = "add"    // it is served, whatever the file says
	Delete Op = "delete" // it is not served, though the file has it
	Retime Op = "retime" // the file's record is served with this TTL
	Forget Op = "forget" // the file decides again
)

// Entry is the latest word on one record.
type Entry struct {
	Op      Op
	Record  wire.Record
	Expires time.Time // the end of an added record's lease; zero if it has none
}

// Transaction is entries that are stored all together or not at all.
type Transaction struct {
	// SOA is the zone's, after the entries.
	SOA wire.Record
	// FileDigest tells whether the zone's file has changed since.
	FileDigest string
	Entries    []Entry
}

// Journal is all the ways in which updates have made a zone differ from its file.
// It is for one goroutine at a time.
type Journal struct {
	// Torn is set if the file ended in a transaction that a crash cut short. It was never acknowledged.
	Torn bool

	path    string
	last    Transaction // without its entries
	entries map[wire.Identity]Entry

	size, freshSize int64
	appendable      bool // the file holds just what memory does
}

// OpenJournal reads a zone's journal. Its file is made by the first transaction.
func (d *Dir) OpenJournal(origin wire.Name) (*Journal, error) {
	j := &Journal{path: d.file(origin, "journal"), entries: map[wire.Identity]Entry{}}
	text, err := os.ReadFile(j.path)
	if errors.Is(err, fs.ErrNotExist) {
		return j, nil
	}
	if err == nil {
		err = j.read(text, origin)
	}
	return j, err
}

func (j *Journal) read(text []byte, origin wire.Name) error {
	rest, ok := bytes.CutPrefix(text, []byte(journalHeader))
	if !ok {
		return &textfile.Error{File: j.path, Line: 1, Err: errors.New("not a journal in format 1: perhaps a newer hail wrote it")}
	}
	j.size = int64(len(journalHeader))
	number, written := 1, 0
	for line := range bytes.Lines(rest) {
		number++
		t, err := parseLine(line)
		if j.Torn = errors.Is(err, errChecksum) && int(j.size)+len(line) == len(text); j.Torn {
			break
		}
		outside := func(e Entry) bool { return !e.Record.Name.Within(origin) }
		if err == nil && (!t.SOA.Name.Equal(origin) || slices.ContainsFunc(t.Entries, outside)) {
			err = errors.New("it belongs to another zone")
		}
		if err != nil {
			return &textfile.Error{File: j.path, Line: number, Err: fmt.Errorf("the journal is damaged: %w", err)}
		}
		j.apply(t)
		j.size, written = j.size+int64(len(line)), written+len(t.Entries)
	}
	j.freshSize, j.appendable = j.size*int64(len(j.entries))/int64(max(1, written)), !j.Torn
	return nil
}

// Last returns the latest transaction, without its entries, if there has been one.
func (j *Journal) Last() (Transaction, bool) { return j.last, j.last.SOA.Type == wire.TypeSOA }

// Len is the number of entries.
func (j *Journal) Len() int { return len(j.entries) }

// Entries yields the entries in no order. None is a [Forget].
func (j *Journal) Entries() iter.Seq[Entry] { return maps.Values(j.entries) }

// Entry returns the entry for a record, which is a [Forget] if it has none.
func (j *Journal) Entry(r wire.Record) Entry {
	if e, ok := j.entries[r.Identity()]; ok {
		return e
	}
	return Entry{Op: Forget, Record: r}
}

// Commit returns once the transaction is on the disk. If it fails, the journal is as it was.
func (j *Journal) Commit(t Transaction) error {
	line := t.line()
	if !j.appendable || j.size > 2*j.freshSize+compactionSlack {
		if err := j.rewrite(); err != nil && !j.appendable {
			return err
		}
	}
	if err := j.append(line); err != nil {
		return err
	}
	j.apply(t)
	return nil
}

// Impose is [Journal.Commit] for a change that happens whether or not it can
// be stored. If it fails, the next commit stores it.
func (j *Journal) Impose(t Transaction) error {
	err := j.Commit(t)
	if err != nil {
		j.apply(t)
		j.appendable = false
	}
	return err
}

func (j *Journal) apply(t Transaction) {
	j.last = Transaction{SOA: t.SOA.Clone(), FileDigest: t.FileDigest}
	for _, e := range t.Entries {
		if e.Record = e.Record.Clone(); e.Op == Forget {
			delete(j.entries, e.Record.Identity())
		} else {
			j.entries[e.Record.Identity()] = e
		}
	}
}

func (j *Journal) append(line []byte) error {
	file, err := os.OpenFile(j.path, os.O_WRONLY, 0)
	if err != nil {
		j.appendable = false
		return err
	}
	defer file.Close()
	if _, err = file.WriteAt(line, j.size); err == nil {
		err = file.Sync()
	}
	if err != nil {
		j.appendable = file.Truncate(j.size) == nil && file.Sync() == nil
		return err
	}
	j.size += int64(len(line))
	return nil
}

// rewrite replaces the file with one that says only what still holds.
func (j *Journal) rewrite() error {
	size := 0
	err := replace(j.path, func(out *bufio.Writer) {
		write := func(text []byte) {
			_, _ = out.Write(text) // Flush reports it
			size += len(text)
		}
		write([]byte(journalHeader))
		if t, ok := j.Last(); ok {
			for t.Entries = range slices.Chunk(slices.Collect(j.Entries()), entriesPerLine) {
				write(t.line())
			}
			// Damage to the last line passes for a torn write, so let it hold nothing.
			write(j.last.line())
		}
	})
	if err != nil {
		// The old file serves on, unless it has gone already.
		info, statErr := os.Stat(j.path)
		j.appendable = j.appendable && statErr == nil && info.Size() == j.size
		j.freshSize = j.size
		return err
	}
	j.size, j.freshSize, j.appendable = int64(size), int64(size), true
	return nil
}
