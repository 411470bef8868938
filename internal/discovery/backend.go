// Package discovery is DNS-Based Service Discovery (RFC 6763): services and
// hosts in terms of records.
//
// A [Backend] watches and publishes records, either through an engine in this
// process ([Stack]) or through a daemon. [Browse] and [Resolve] assemble
// instances on top of either. All of it runs on the backend's loop: call it
// only inside a step, and never block in a callback.
//
// A bare § in this package refers to RFC 6763.
package discovery

import (
	"errors"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/portmap"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/wire"
)

// Interface indexes with a special meaning.
const (
	AllInterfaces = mdns.AllInterfaces
	LocalOnly     = mdns.LocalOnly
)

// The kinds of failure. Errors from this package wrap one of them.
var (
	ErrInvalid      = errors.New("invalid argument")
	ErrConflict     = errors.New("name is in use")
	ErrLimit        = errors.New("limit reached")
	ErrUnsupported  = errors.ErrUnsupported
	ErrNoPublishing = errors.New("publishing is switched off in the configuration")
	// ErrUnanswered is the failure of a unicast server. A watch goes on after it.
	ErrUnanswered = errors.New("DNS failure")
	// ErrDenied ends a one-shot resolve of an instance that is said not to exist.
	ErrDenied  = errors.New("there is no such instance")
	ErrRefused = update.ErrRefused
)

// Backend is where records are watched and published. No callback is made
// before the call that set it up has returned, or after Stop.
type Backend interface {
	Loop() *loop.Loop
	Watch(Query, func(Answer)) Operation
	Register(Service, func(Status)) (Registration, error)
	Publish(Record, func(Status)) (Registration, error)
	MapPort(portmap.Request, func(portmap.Status)) (Operation, error)
	// Reconfirm has a record checked, and dropped if it is stale. RFC 6762 §10.4.
	Reconfirm(iface int, record wire.Record)
	// InterfaceName returns "" if there is no such interface.
	InterfaceName(index int) string
	// Close withdraws all that was published and stops the loop. It alone is called from outside a step.
	Close() error
}

// Operation is something that runs until it is stopped. Stop is safe to repeat.
type Operation interface {
	Stop()
}

// Operations are stopped together.
type Operations []Operation

// Stop implements [Operation].
func (ops Operations) Stop() {
	for _, op := range ops {
		op.Stop()
	}
}

// Registration is a published service or record.
type Registration interface {
	Operation
	// Update replaces a service's TXT data, or a record's data. A ttl of 0 keeps the old one.
	Update(data wire.Data, ttl uint32) error
}

// Query describes the records to watch. CNAME records are followed.
type Query struct {
	wire.Question
	Interface int
	// ForceMulticast asks the link even about a name outside the local domains.
	ForceMulticast bool
	// OneShot is set by a caller who will stop at the first answer.
	OneShot bool
	// Enough, if positive, stops the search while that many answers are known.
	Enough int
	// PerFamily has a [Stack] report a record once for each IP version that it was heard over.
	PerFamily bool

	// These concern unicast names, and are those of the resolver's question.
	Relative, Validate, SkipUnusable, LongLived bool
}

// AnswerKind says what an [Answer] reports.
type AnswerKind uint8

// The kinds of answer.
const (
	Added   = AnswerKind(mdns.Added)
	Removed = AnswerKind(mdns.Removed)
	// Denied means that there is no such record. The watch goes on.
	Denied = AnswerKind(mdns.Denied)
	// Failed means that the watch could not start, or cannot go on.
	Failed = Denied + 1
	// Judged follows each change to the answers of a unicast watch that validates.
	Judged = Failed + 1
)

// Answer is news of one record.
type Answer struct {
	Kind      AnswerKind
	Record    wire.Record
	Interface int
	// Cached is set on what was known before the watch began.
	Cached bool
	// Alias is set on a CNAME record that leads towards the answers, and is not one itself.
	Alias bool
	// Enough is set while [Query.Enough] answers are known.
	Enough bool
	// Family is set if [Query.PerFamily] is.
	Family link.Family
	// Verdict is set by a unicast watch that validates. Bogus records are reported too.
	Verdict dnssec.Verdict
	Err     error
}

// Record describes a record to publish on its own.
type Record struct {
	// CacheFlush marks it as unique, and a TTL of 0 means the usual one.
	wire.Record
	Interface int
	// KnownUnique skips the probe.
	KnownUnique    bool
	AllowRemote    bool
	ForceMulticast bool
	// Owner groups records into sets. Unique records of one name and type conflict unless their owner is the same.
	Owner Owner
}

// Owner is made by [Stack.NewOwner]. The zero Owner is one like any other.
type Owner = mdns.Owner

// State is where a registration stands.
type State uint8

// The states of a registration.
const (
	// Established means that the name is ours.
	Established State = iota
	// Renaming means that an established name was lost, and another is being tried.
	Renaming
	// Ended means that it was lost for good, or refused.
	Ended
)

// Status is news of a registration.
type Status struct {
	State State
	// Instance is the label of the service that the news is about.
	Instance string
	// Domain is set if the news is from one of [Service.DefaultDomains].
	Domain wire.Name
	// Err says why the state is Ended.
	Err error
}
