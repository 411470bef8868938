package mdns

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// The usual lifetimes, in seconds. §10.
const (
	HostTTL  = 120
	OtherTTL = 75 * 60
)

// maxPerName bounds the lists that are searched whenever anything happens to a name.
const maxPerName = 1024

// Faults in what is published.
var (
	ErrTooLarge  = errors.New("record does not fit a Multicast DNS packet of 9000 bytes")
	ErrMetaType  = errors.New("this type cannot be published")
	ErrCrowded   = fmt.Errorf("one name has room for %d unique publications, and as many types of record", maxPerName)
	errTwoNames  = errors.New("the unique records of one publication must keep to one name")
	errNoRecords = errors.New("nothing to publish")
)

// Manner is how a publication comes by its unique name.
type Manner uint8

const (
	// Probed names are probed for, announced and defended (§8).
	Probed Manner = iota
	// KnownUnique names are announced without a probe (§8.1).
	KnownUnique
	// Yielding records are only ever given when asked for, and are withdrawn
	// as soon as anyone else wants their name.
	Yielding
)

// Owner tells apart those who publish through one engine. Records of one name
// and type form one set if they have the same owner, and conflict if not.
type Owner uint64

// Spec describes records that stand or fall together.
type Spec struct {
	// Records with CacheFlush are unique, and must all have one name. The
	// others are shared, and wait until that name is won.
	Records   []wire.Record
	Interface int
	Owner     Owner
	Manner    Manner
	// AllowRemote answers direct queries from beyond the link (§5.5).
	AllowRemote bool
	// OfThisHost gives the name up to another stack on this host that probes for it.
	OfThisHost bool
}

// Publication is a running [Spec].
type Publication struct {
	spec     Spec // without its records
	observer func(Outcome)
	records  []*ownedRecord
	name     *ownedName // nil if every record is shared
	claims   []*claim
	updates  *updateLimit
	listed   element[*Publication]

	established, ended bool
}

// DefaultTTL is the lifetime that §10 recommends for r.
func DefaultTTL(r wire.Record) uint32 {
	if r.Type.IsAddress() || r.Type == wire.TypeHINFO || r.Type == wire.TypeSRV || r.Type == wire.TypePTR && r.Name.IsReverse() {
		return HostTTL
	}
	return OtherTTL
}

// CheckRecord reports why r cannot be published, if it cannot.
func CheckRecord(r wire.Record) error {
	// A probe for it must fit too, and has a question first.
	const probeOverhead = wire.HeaderSize + 4
	switch {
	case r.Type.IsMeta():
		return fmt.Errorf("%v: %w", r.Type, ErrMetaType)
	case r.Class == 0 || r.Class == wire.ClassANY || r.Class > 0x7fff:
		return fmt.Errorf("class %v: %w", r.Class, wire.ErrBadData)
	case probeOverhead+r.Name.Size()+sizeAfterName(r) > maxPayload:
		return ErrTooLarge
	}
	return r.Check()
}

// completed fills in what a caller may leave out.
func completed(records []wire.Record) []wire.Record {
	records = slices.Clone(records)
	for i := range records {
		r := &records[i]
		if r.TTL == 0 {
			r.TTL = DefaultTTL(*r)
		}
		if r.Type == wire.TypeTXT && r.Data == "" {
			r.Data = wire.EmptyTXT // RFC 6763 §6.1
		}
	}
	return records
}

// uniqueName returns the one name of the unique records, and whether there are any.
func uniqueName(records []wire.Record) (name wire.Name, found bool, err error) {
	if len(records) == 0 {
		return name, false, errNoRecords
	}
	for _, r := range records {
		if err := CheckRecord(r); err != nil {
			return name, false, err
		}
		if r.CacheFlush {
			if found && !name.Equal(r.Name) {
				return name, false, errTwoNames
			}
			name, found = r.Name, true
		}
	}
	return name, found, nil
}

// Publish starts to publish records. A TTL of 0 means [DefaultTTL]. The
// observer hears when they are established, which is at once if there is no
// interface to probe on, and if they are lost.
func (e *Engine) Publish(spec Spec, observer func(Outcome)) (*Publication, error) {
	records := completed(spec.Records)
	name, unique, err := uniqueName(records)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(records, e.isCrowdedOut) {
		return nil, ErrCrowded
	}
	spec.Records = nil
	p := &Publication{spec: spec, observer: observer}
	if conflict := e.localConflict(spec, name, records); conflict != nil {
		p.ended = true
		e.events.push(event{publication: p, outcome: Outcome{conflict}})
		return p, nil
	}

	p.records = e.holdAll(records, spec.AllowRemote)
	if unique {
		p.name = wire.Lookup(e.owned.names, name)
		p.name.claimants = append(p.name.claimants, p)
	}
	e.publications.push(&p.listed, p)
	for _, ifc := range e.ifaces {
		if ifc.within(spec.Interface) {
			e.addClaim(p, ifc)
		}
	}
	e.checkEstablished(p)
	return p, nil
}

func (e *Engine) isCrowdedOut(r wire.Record) bool {
	name := wire.Lookup(e.owned.names, r.Name)
	return name != nil && (r.CacheFlush && len(name.claimants) >= maxPerName || len(name.sets) >= maxPerName && name.set(r.Type, r.Class) == nil)
}

func (e *Engine) holdAll(records []wire.Record, remote bool) []*ownedRecord {
	held := make([]*ownedRecord, 0, len(records))
	for _, r := range records {
		if record := e.hold(r, remote); slices.Contains(held, record) {
			e.letGo(record, remote)
		} else {
			held = append(held, record)
		}
	}
	return held
}

// Withdraw says goodbye for the records that no other publication holds
// (§10.1). The observer hears nothing more. It is safe to repeat.
func (e *Engine) Withdraw(p *Publication) {
	p.observer = nil
	e.end(p, func(*presence) bool { return true })
}

// WithdrawAll withdraws every publication.
func (e *Engine) WithdrawAll() {
	for p := range e.publications.all() {
		e.Withdraw(p)
	}
}

func (e *Engine) end(p *Publication, needsGoodbye func(*presence) bool) {
	if p.ended {
		return
	}
	p.ended = true
	for len(p.claims) > 0 {
		e.removeClaim(p.claims[0], needsGoodbye)
	}
	for _, record := range p.records {
		e.showLocally(p, record, -1)
		e.letGo(record, p.spec.AllowRemote)
	}
	if p.name != nil {
		p.name.claimants = without(p.name.claimants, p)
	}
	e.publications.remove(&p.listed)
}

func (e *Engine) checkEstablished(p *Publication) {
	if p.established || slices.ContainsFunc(p.claims, (*claim).probing) {
		return
	}
	p.established = true
	e.events.push(event{publication: p})
	for _, record := range p.records {
		e.showLocally(p, record, +1)
	}
}

func (p *Publication) claimOn(ifc *iface) *claim {
	for _, c := range p.claims {
		if c.iface == ifc {
			return c
		}
	}
	return nil
}
