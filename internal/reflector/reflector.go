// Package reflector carries chosen services and hosts from one link to another.
//
// It never answers from memory. A question that the rules allow is asked on the
// owner's link, and the owner's records are said on the asker's, as are its
// announcements and goodbyes. So no copy outlives the TTL that its owner last
// gave it, and an owner that has changed or moved never meets its own past.
//
// Three things keep several reflectors quiet and hosts' names safe: a [trail] in
// each packet, a check that a [name] is vacant before it is used on a link, and
// saying nothing that the link has heard within the second.
//
// A bare § in this package refers to RFC 6762.
package reflector

import (
	"cmp"
	"hash/maphash"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// DefaultBytes is how much one link can make a reflector remember.
const DefaultBytes = 64 << 20

// Stack is the discovery stack whose loop and sockets a reflector shares.
type Stack interface {
	Loop() *loop.Loop
	Send([]link.Datagram)
	NoteLimit(name string)
}

// Settings can be changed while a reflector runs.
type Settings struct {
	Rules []Rule
	// Bytes defaults to [DefaultBytes].
	Bytes int
}

// Stats counts what a reflector has done.
type Stats struct {
	// Records and Questions count those that were sent on to another link.
	Records, Questions uint64
	// Clashes counts the times that a name was found in use on the link it was to cross to.
	Clashes uint64
	// Overflows counts the records and questions that were left out at a limit.
	Overflows uint64
	// Bytes is what all links together have made it remember.
	Bytes uint64
}

// Reflector is a stack's companion. Its methods, except Close, must be called in the stack's loop.
type Reflector struct {
	stack    Stack
	loop     *loop.Loop
	log      *slog.Logger
	id       tag
	seed     maphash.Seed
	settings Settings
	sides    []*side
	byIndex  map[int]*side

	stamp   uint64
	parser  wire.Parser
	builder wire.Builder
	outbox  []link.Datagram
	// unflushed are the sides that have something to send in this step.
	unflushed []*side

	stats                 Stats
	clashLog, overflowLog loop.Throttle
}

// New returns a reflector with no rules.
func New(stack Stack, log *slog.Logger) *Reflector {
	return &Reflector{stack: stack, loop: stack.Loop(), log: log, id: newTag(rand.Uint32()), seed: maphash.MakeSeed()}
}

// Stats returns the counters.
func (r *Reflector) Stats() Stats {
	stats := r.stats
	for _, s := range r.sides {
		stats.Bytes += uint64(s.bytes)
	}
	return stats
}

// Configure says goodbye for whatever may no longer cross, and looks for what now may.
func (r *Reflector) Configure(next Settings) {
	same := reflect.DeepEqual(next.Rules, r.settings.Rules)
	if r.settings = (Settings{next.Rules, cmp.Or(next.Bytes, DefaultBytes)}); same {
		return
	}
	r.connect()
	for _, s := range r.sides {
		r.startSurvey(s)
	}
	var patterns []string
	for _, rule := range next.Rules {
		patterns = append(patterns, rule.From, rule.To)
	}
	slices.Sort(patterns)
	for _, pattern := range slices.Compact(patterns) {
		if !slices.ContainsFunc(r.sides, func(s *side) bool { return s.matches(pattern) }) {
			r.log.Warn("a reflector rule is waiting for an interface that is not in use", "interface", pattern)
		}
	}
}

// SetInterfaces implements the stack's companion.
func (r *Reflector) SetInterfaces(all []link.Interface) {
	before := r.byIndex
	r.sides, r.byIndex = nil, map[int]*side{}
	var joined []*side
	for _, facts := range all {
		s := before[facts.Index]
		if s == nil {
			s = r.newSide()
		}
		if s.Joined != facts.Joined || s.Connection != facts.Connection || s.Name != facts.Name {
			joined = append(joined, s)
		}
		s.describe(facts)
		r.sides, r.byIndex[s.Index] = append(r.sides, s), s
		delete(before, s.Index)
	}
	for _, s := range before {
		r.closeSide(s)
	}
	r.connect()
	for _, s := range joined {
		r.rejoin(s)
	}
}

// Wake implements the stack's companion.
func (r *Reflector) Wake() {
	for _, s := range r.sides {
		r.rejoin(s)
	}
}

// Close says goodbye for every copy, since nobody will be there to pass on the owners' own.
func (r *Reflector) Close() {
	const patience = 10 * time.Second
	drained := make(chan struct{})
	var check schedule.Timer
	check.Func = func() {
		if slices.ContainsFunc(r.sides, (*side).hasMoreToSay) {
			r.loop.After(&check, burstInterval)
		} else {
			close(drained)
		}
	}
	r.loop.Do(func() {
		r.Configure(Settings{})
		r.loop.After(&check, burstInterval)
	})
	select {
	case <-drained:
	case <-time.After(patience):
	}
}

// overflow counts something that a side had no room for.
func (r *Reflector) overflow(s *side, limit string) {
	r.stats.Overflows++
	r.stack.NoteLimit(limit)
	if r.overflowLog.Allow(r.loop.Now(), 1, time.Minute) {
		r.log.Warn("a limit of the reflector is reached; what is new does not cross", "interface", s.Name, "limit", limit, "total", r.stats.Overflows)
	}
}
