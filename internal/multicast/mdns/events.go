package mdns

import (
	"net/netip"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// ChangeKind says what happened to an answer.
type ChangeKind uint8

// The kinds of change.
const (
	Added ChangeKind = iota
	Removed
	// Denied means that the name's owner says it has no such record (§6.1).
	// The record has the question's name, type and class, and no data.
	Denied
)

// Change is news for a [Watch].
type Change struct {
	Kind      ChangeKind
	Record    wire.Record
	Interface int
	// Cached is set on what was known before the watch began.
	Cached bool
	// Family is set for a watch with [Query.PerFamily].
	Family link.Family
}

// Outcome is news for a [Publication].
type Outcome struct {
	// Conflict is nil when the publication is established. Otherwise it has
	// lost its name, then or later, and is withdrawn.
	Conflict *Conflict
}

// Conflict says who holds a name that we wanted.
type Conflict struct {
	Record wire.Record
	// From and Interface are zero if the holder is another publication of this engine.
	From      netip.Addr
	Interface int
}

// event is a change for a watch or an outcome for a publication.
type event struct {
	watch       *Watch
	change      Change
	publication *Publication
	outcome     Outcome
}

// Dispatch calls the observers of all that has happened, in order.
func (e *Engine) Dispatch() {
	for !e.events.empty() {
		switch ev := e.events.pop(); {
		case ev.watch != nil && ev.watch.observer != nil:
			ev.watch.observer(ev.change)
		case ev.publication != nil && ev.publication.observer != nil:
			ev.publication.observer(ev.outcome)
		}
	}
}
