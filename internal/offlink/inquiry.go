package offlink

import (
	"cmp"
	"fmt"
	"net"
	"time"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// grace is how long the link has to say the rest, once it has said something.
	// Hosts spread their parts of a list over 120 ms (RFC 6762 §6), and Wi-Fi holds multicast for a beacon.
	grace = 250 * time.Millisecond
	// memory is how long a list counts as whole, and a host's silence about a type as its denial.
	memory = time.Minute

	// MaxQuestions bounds the inquiries that have no answer yet, and apart from those the ones remembered.
	MaxQuestions = 1000
)

// inquiry asks the link on behalf of all who have one query (§5.6). If its answer
// took the grace, it is remembered, so that the next client need not wait again.
type inquiry struct {
	finder *Finder
	query  Query
	iface  int
	feed   *feed
	// addresses show that a host is there, though it ignores the question itself.
	addresses []*mdns.Watch

	asked, heard, ripe bool
	// unawaited is set if the clients are given the cached list meanwhile.
	unawaited bool
	// resting is set once patience has run out.
	resting            bool
	due, answered      bool
	ripening, deadline schedule.Timer

	done   chan struct{}
	answer Answer
	err    error
}

func (f *Finder) inquire(q Query) (*inquiry, error) {
	iface, inUse := f.indexes[q.Interface]
	switch old := f.inquiries[q.topic()]; {
	case !inUse:
		return nil, q.errNoLink()
	case old != nil && !old.answered:
		return old, nil
	case f.asking == MaxQuestions:
		f.stats.Busy++
		return nil, ErrBusy
	case old != nil:
		old.end()
	}
	q.Name, q.Patience = q.Name.Clone(), q.patience()
	i := &inquiry{finder: f, query: q, iface: iface, done: make(chan struct{})}
	i.ripening.Func, i.deadline.Func = i.ripen, i.expire
	i.feed = f.startFeed(q, iface, i.heed, func(wire.Record, bool) {})
	for _, kind := range addressTypes {
		if kind != q.Type && !q.isList() && IsHost(q.Name) {
			i.addresses = append(i.addresses, f.link.Watch(question(q.Name, kind), iface, func(c mdns.Change) {
				if c.Kind == mdns.Added {
					i.heed(c.Kind)
				}
			}))
		}
	}
	f.loop.After(&i.deadline, q.Patience)
	f.inquiries[q.topic()] = i
	f.asking++
	f.stats.Asked++
	return i, nil
}

func (q Query) errNoLink() error {
	return fmt.Errorf("%w: %s", ErrNoLink, cmp.Or(q.Interface, "there is none"))
}

// checkLink runs when the interfaces may have changed. A link that has gone
// has denied nothing, and what is remembered says nothing of one that has come.
func (i *inquiry) checkLink() {
	if iface, inUse := i.finder.indexes[i.query.Interface]; !i.answered && (!inUse || iface != i.iface) {
		i.conclude(Answer{}, i.query.errNoLink())
	}
	if i.answered {
		i.end()
	}
}

// heed starts the grace only once the question has really gone out, which the ration may delay.
func (i *inquiry) heed(kind mdns.ChangeKind) {
	started := i.asked && i.heard
	i.asked, i.heard = i.asked || kind == mdns.Asked, i.heard || kind != mdns.Asked
	if i.answered {
		return
	}
	if !started && i.asked && i.heard {
		i.finder.loop.After(&i.ripening, grace)
	}
	if !i.due && (i.ripe || !i.query.isList()) {
		i.due = true
		i.finder.loop.Defer(i.review) // after the rest of the packet
	}
}

func (i *inquiry) ripen() {
	i.ripe = true
	i.review()
}

func (i *inquiry) review() {
	if i.due = false; i.answered {
		return
	}
	f := i.finder
	r := f.read(i.query, i.iface)
	if !f.settles(r, i.query, i.iface, i.ripe) {
		return
	}
	answer := f.answer(i.query, i.iface, r)
	answer.Provisional = r.undecided() > 0
	i.conclude(answer, nil)
	switch {
	case f.settles(r, i.query, i.iface, false): // the cache alone will do for the next client
		i.end()
	case len(f.inquiries)-f.asking > MaxQuestions:
		f.stats.Busy++
		i.end()
	case i.query.isList(): // newcomers announce themselves
		f.link.Pause(i.feed.watch, true)
	}
}

// expire runs when patience has run out, and again when memory has.
func (i *inquiry) expire() {
	switch f := i.finder; {
	case i.answered && !i.resting:
		i.resting = true
		f.link.Pause(i.feed.watch, true)
		f.loop.After(&i.deadline, memory-i.query.Patience)
		return
	case i.answered:
	case i.asked:
		f.stats.Unanswered++
		i.conclude(f.answer(i.query, i.iface, f.read(i.query, i.iface)), nil)
	default: // it was never asked, so the silence means nothing
		f.stats.Busy++
		i.conclude(Answer{}, ErrBusy)
	}
	i.end()
}

func (i *inquiry) conclude(answer Answer, err error) {
	i.answer, i.err, i.answered = answer, err, true
	close(i.done)
	i.finder.asking--
	for _, w := range i.addresses {
		i.finder.link.Stop(w)
	}
}

func (i *inquiry) end() {
	if !i.answered {
		i.conclude(Answer{}, net.ErrClosed)
	}
	f := i.finder
	i.feed.stop()
	f.loop.Cancel(&i.ripening)
	f.loop.Cancel(&i.deadline)
	delete(f.inquiries, i.query.topic())
}
