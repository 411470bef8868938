// Package offlink answers questions about a link for clients that are not on it.
//
// Such a client wants one reply, soon, with only the records that it can use.
// A [Finder] reads the cache, decides when the link has had its say, and leaves
// out what leads to no usable address. Its names are those of the link.
//
// A bare § in this package refers to RFC 8766.
package offlink

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/wire"
)

// Why there is no answer, not even an empty one.
var (
	ErrNoLink = errors.New("the link's interface is not in use")
	ErrBusy   = errors.New("too many questions are waiting for the link")
)

// Query is a question of class IN.
type Query struct {
	Name wire.Name
	Type wire.Type
	// Interface is a name. If it is empty, every link is asked.
	Interface string
	Reach     Reach
	// Whole waits for the link even if a part of a list is known.
	Whole bool
	// Patience is how long a silent link is asked.
	Patience time.Duration
}

// topic is what makes two queries the same.
type topic struct {
	name  wire.Key
	kind  wire.Type
	iface string
	reach Reach
}

func (q Query) topic() topic { return topic{q.Name.Key(), q.Type, q.Interface, q.Reach} }

// Answer is what the link says. Its TTLs are the seconds that are left.
type Answer struct {
	Records []wire.Record
	// Related are the sets of records that the client would ask for next. RFC 6763 §12.
	Related [][]wire.Record
	// Provisional is set on a list that the link may be about to add to.
	Provisional bool
}

// Stats counts what a [Finder] has done.
type Stats struct {
	// Cached answers were given at once. Asked counts the questions put to the link, and Unanswered those that met silence.
	Cached, Asked, Unanswered uint64
	// Busy counts the times that a limit on questions was met.
	Busy uint64
}

// Finder is safe for concurrent use. Its methods are called from outside the stack's loop, unless they say otherwise.
type Finder struct {
	loop *loop.Loop
	link discovery.Rationed

	indexes   map[string]int
	inquiries map[topic]*inquiry
	asking    int // the inquiries that have no answer yet
	feeds     map[topic]*sharedFeed
	perName   map[wire.Key]int // of the feeds
	stats     Stats
}

// New returns a Finder that sends on each interface, by name, at most that many query packets
// a second (§9.3). It calls changed, in a step, when the interfaces may have.
func New(stack *discovery.Stack, rate func(iface string) int, changed func()) *Finder {
	f := &Finder{loop: stack.Loop(), inquiries: map[topic]*inquiry{}, feeds: map[topic]*sharedFeed{}, perName: map[wire.Key]int{}}
	f.loop.Do(func() {
		f.link = stack.Ration(rate, func() {
			f.followInterfaces()
			changed()
		})
		f.followInterfaces()
	})
	return f
}

func (f *Finder) followInterfaces() {
	f.indexes = map[string]int{}
	for _, ifc := range f.link.Interfaces() {
		f.indexes[ifc.Name], f.indexes[""] = ifc.Index, discovery.AllInterfaces
	}
	for _, i := range f.inquiries {
		i.checkLink()
	}
	for _, shared := range f.feeds {
		shared.bind()
	}
}

// Index returns the index of an interface that is in use. It is called in a step.
func (f *Finder) Index(iface string) (index int, inUse bool) {
	index, inUse = f.indexes[iface]
	return index, inUse
}

// Known returns the answer if it can be given at once (§5.6).
func (f *Finder) Known(q Query) (answer Answer, ok bool) {
	f.loop.Do(func() { answer, ok = f.known(q) })
	return answer, ok
}

// Ask waits for the answer, which is empty if the link stays silent.
func (f *Finder) Ask(ctx context.Context, q Query) (Answer, error) {
	var answer Answer
	var awaited *inquiry
	err := net.ErrClosed
	f.loop.Do(func() {
		var ok bool
		if answer, ok = f.known(q); ok {
			err = nil
		} else {
			awaited, err = f.inquire(q)
		}
	})
	if awaited == nil {
		return answer, err
	}
	select {
	case <-awaited.done:
		return awaited.answer, awaited.err
	case <-ctx.Done():
		return Answer{}, ctx.Err()
	}
}

// Stats returns the counters. It is called in a step.
func (f *Finder) Stats() Stats { return f.stats }

// Describe implements [discovery.Describer]. It is called in a step.
func (f *Finder) Describe(visit func(discovery.Activity)) {
	for _, i := range f.inquiries {
		visit(discovery.Activity{Kind: discovery.Asking, Name: i.query.Name, Type: i.query.Type, Interface: i.iface})
	}
	for _, s := range f.feeds {
		visit(discovery.Activity{Kind: discovery.Asking, Name: s.query.Name, Type: s.query.Type, Interface: s.iface})
	}
}

// Close ends all that is being asked.
func (f *Finder) Close() {
	f.loop.Do(func() {
		for _, i := range f.inquiries {
			i.end()
		}
		for _, shared := range f.feeds {
			shared.close()
		}
	})
}
