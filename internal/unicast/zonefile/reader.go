// Package zonefile reads and writes master files (RFC 1035 §5), with the
// extensions that BIND made usual.
//
// The parser of miekg/dns stops at the first fault and cannot say where a
// record came from. So this package splits the file and follows its directives,
// reads the data of the types that make up the bulk of large zones or that
// miekg/dns misreads, and hands the data of all others to miekg/dns.
package zonefile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strings"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// Limits bound what one file, with all that it includes and generates, may ask for.
type Limits struct {
	Records      int
	Bytes        int64 // of text, and again of records
	IncludeDepth int
}

// DefaultLimits stand in for the zero Limits.
var DefaultLimits = Limits{Records: 10_000_000, Bytes: min(2<<30, math.MaxInt/2), IncludeDepth: 10}

// OrDefault returns l, or the defaults if l is zero.
func (l Limits) OrDefault() Limits { return cmp.Or(l, DefaultLimits) }

// Source is a master file to read.
type Source struct {
	// File is the file's path. It also names Text in messages, and places what Text includes.
	File string
	// Text, unless it is empty, is read in place of the file.
	Text string
	// Origin holds until the first $ORIGIN. If it is nil, the SOA's owner does.
	Origin *wire.Name
	Limits Limits
	// Copied is for a file of another server's records, whose generic data need only pass [CheckShape].
	Copied bool
}

// Record is a record with what the file says about it.
type Record struct {
	wire.Record
	Position
	// Stated is whether the TTL comes from the record itself or from $TTL.
	Stated bool
	// Comments are those on the record's own lines.
	Comments []string
}

// fallbackTTL is for a file that gives no TTL and has no SOA to take one from.
const fallbackTTL = 3600

// optional is a value that a file may not have given yet.
type optional[T any] struct {
	value T
	given bool
}

func given[T any](value T) optional[T] { return optional[T]{value, true} }

// reader holds the state that one entry leaves for the next.
type reader struct {
	limits    Limits
	copied    bool
	report    *Report
	onRecord  func(*Record)
	onComment func(Position, string) // for comments that stand alone; may be nil

	at       Position
	origin   *wire.Name
	owner    optional[wire.Name]
	badOwner bool // already reported, so its records are only checked
	class    wire.Class

	defaultTTL, lastTTL, minimumTTL optional[uint32]

	top                    fs.FileInfo   // nil if the text came from no file
	open                   []fs.FileInfo // the files being included, outermost first
	records, includes      int
	textBytes, recordBytes int64

	record Record
	data   dataReader
}

// Read calls each for every sound record, in the file's order, and reports
// every fault. The name and data of a record may be kept, but not the record.
func Read(source Source, report *Report, each func(*Record)) {
	(&reader{report: report, onRecord: each}).read(source)
}

func (r *reader) read(source Source) {
	r.limits, r.origin, r.class = source.Limits.OrDefault(), source.Origin, wire.ClassIN
	r.copied = source.Copied
	text := source.Text
	if text == "" {
		var err error
		if text, err = r.load(source.File); err != nil {
			r.unreadable(Position{File: source.File}, err)
			return
		}
		r.top, _ = os.Stat(source.File) // without it, a cycle is caught one turn later
	}
	if r.origin == nil {
		r.origin = soaOwner(text)
	}
	r.entries(source.File, text)
}

func (r *reader) load(path string) (string, error) {
	text, err := textfile.ReadLoose(path, r.limits.Bytes)
	if r.textBytes += int64(len(text)); r.textBytes > r.limits.Bytes {
		return "", r.stop("the files pass the limit of %d bytes", r.limits.Bytes)
	}
	return text, err
}

func (r *reader) unreadable(at Position, err error) {
	if placed, ok := errors.AsType[*textfile.Error](err); ok {
		at, err = Position{placed.File, placed.Line}, placed.Err
	}
	r.report.Errorf(at, "%v", err)
}

func (r *reader) stop(format string, limit int64) error {
	r.report.OverLimit = true
	return fmt.Errorf(format, limit)
}

// soaOwner looks ahead for the owner of the SOA, if that is written in full.
func soaOwner(text string) *wire.Name {
	var owner word
	for lexer := (lexer{text: text}); ; {
		e, more := lexer.next()
		if !more || len(e.words) > 0 && strings.EqualFold(e.words[0].text, "$ORIGIN") {
			return nil
		}
		words := e.words
		if len(words) == 0 || isDirective(words[0]) {
			continue
		}
		if !e.indented {
			owner, words = words[0], words[1:]
		}
		if h, _, _ := cutHeader(words); h.kind == wire.TypeSOA {
			if name, err := new(reader).name(owner); err == nil {
				return &name
			}
			return nil
		}
	}
}

func (r *reader) entries(file, text string) {
	for lexer := (lexer{text: text}); !r.report.OverLimit; {
		e, more := lexer.next()
		if !more {
			return
		}
		r.at = Position{file, e.line}
		err := r.entry(e)
		if err != nil {
			r.report.Errorf(r.at, "%v", err)
		}
		if errors.Is(err, errNoOrigin) { // once is enough, and the rest can still be checked
			r.origin = new(wire.MustParseName("origin.invalid"))
		}
	}
}

func (r *reader) entry(e *entry) error {
	if len(e.words) > 0 && !isDirective(e.words[0]) {
		return r.recordEntry(e)
	}
	for _, comment := range e.comments {
		if r.onComment != nil {
			r.onComment(r.at, comment)
		}
	}
	if e.err != nil || len(e.words) == 0 {
		return e.err
	}
	return r.directive(e)
}

func (r *reader) recordEntry(e *entry) error {
	words := e.words
	if !e.indented {
		name, err := r.name(words[0])
		if len(words) > 1 && words[1].joined {
			err = errors.New(`quotes cannot hold part of a name: write a space as "\ " and a dot as "\."`)
		}
		if r.owner, r.badOwner = given(name), err != nil; r.badOwner {
			return cmp.Or(e.err, fmt.Errorf("owner %s: %w", quote(words[0].text), err))
		}
		words = words[1:]
	}
	if e.err != nil {
		return e.err
	}
	h, words, err := cutHeader(words)
	switch {
	case err != nil && e.indented:
		return fmt.Errorf("%w; a line that starts with a blank has no owner", err)
	case err != nil:
		return err
	case !r.owner.given:
		return errors.New("the line starts with a blank, so it has no owner, and no record comes before it")
	}
	if h.class.given {
		r.class = h.class.value
	}
	record := &r.record
	*record = Record{Record: wire.Record{Name: r.owner.value, Type: h.kind, Class: r.class}, Position: r.at, Comments: e.comments}
	if record.Data, err = r.data.read(r, h.kind, words); err != nil {
		return fmt.Errorf("%s record: %w", rrtext.Type(h.kind), err)
	}
	r.setTTL(record, h.ttl)
	if r.badOwner {
		return nil
	}
	return r.emit(record)
}

// setTTL prefers the record's own TTL, and then $TTL (RFC 2308 §4). A file
// without either is read as RFC 1035 meant it: the last TTL written holds
// (§5.1), with the SOA's minimum as its floor (§3.3.13).
func (r *reader) setTTL(record *Record, own optional[uint32]) {
	if record.Type == wire.TypeSOA {
		soa, _ := record.SOA()
		r.minimumTTL = given(min(soa.Minimum, maxTTL))
	}
	stated := cmp.Or(own, r.defaultTTL)
	r.lastTTL = cmp.Or(own, r.lastTTL)
	switch record.Stated = stated.given; {
	case stated.given:
		record.TTL = stated.value
	case r.lastTTL.given || r.minimumTTL.given:
		record.TTL = max(r.lastTTL.value, r.minimumTTL.value)
	default:
		record.TTL = fallbackTTL
	}
}

func (r *reader) emit(record *Record) error {
	r.records++
	r.recordBytes += int64(record.Name.Size() + wire.RecordOverhead + len(record.Data))
	switch {
	case r.records > r.limits.Records:
		return r.tooManyRecords()
	case r.recordBytes > r.limits.Bytes:
		return r.tooManyBytes()
	}
	r.onRecord(record)
	return nil
}

func (r *reader) tooManyBytes() error {
	return r.stop("the records pass the limit of %d bytes", r.limits.Bytes)
}

func (r *reader) tooManyRecords() error {
	return r.stop("the zone passes the limit of %d records", int64(r.limits.Records))
}

// header is what stands between a record's owner and its data.
type header struct {
	ttl   optional[uint32]
	class optional[wire.Class]
	kind  wire.Type
}

// cutHeader reads a TTL and a class, in either order or not at all, and then the type.
func cutHeader(words []word) (h header, data []word, err error) {
	for i, w := range words {
		if w.text != "" && (isDigit(w.text[0]) || w.text[0] == '-') && !h.ttl.given {
			ttl, err := parseSeconds(w.text, maxTTL)
			if err != nil {
				return h, nil, fmt.Errorf("TTL %s: %w", quote(w.text), err)
			}
			h.ttl = given(ttl)
		} else if class, ok := parseClass(w.text); ok && !h.class.given {
			h.class = given(class)
		} else {
			h.kind, err = parseDataType(w.text)
			return h, words[i+1:], err
		}
	}
	return h, nil, errors.New("the record has no type")
}

func parseClass(text string) (wire.Class, bool) {
	if len(text) != len("IN") && len(text) <= len("CLASS") {
		return 0, false
	}
	class, ok := rrtext.ParseClass(text)
	return class, ok && class != 0 && class != wire.ClassANY && class != wire.ClassNONE
}

// IsDataType reports whether a zone may hold records of a type. It allows the
// unassigned numbers from 128 up, which older zones use.
func IsDataType(t wire.Type) bool {
	return t != 0 && t != wire.TypeOPT && (t < wire.TypeTKEY || t > wire.TypeANY)
}

func parseDataType(text string) (wire.Type, error) {
	t, err := parseType(text)
	if err == nil && !IsDataType(t) {
		err = fmt.Errorf("type %s belongs in messages, not in a zone", rrtext.Type(t))
	}
	return t, err
}

func parseType(text string) (wire.Type, error) {
	if t, ok := rrtext.ParseType(text); ok {
		return t, nil
	}
	if t, ok := olderTypes[strings.ToUpper(text)]; ok {
		return t, nil
	}
	return 0, fmt.Errorf("unknown type %s", quote(text))
}
