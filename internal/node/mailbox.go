package node

import (
	"cmp"
	"container/list"
	"context"
	"iter"
	"sync"

	"github.com/hail/hail/internal/discovery"
)

// Change says how a value differs from the one that the reader last had.
type Change uint8

// The changes.
const (
	Added Change = 1 + iota
	Updated
	Removed
)

func (c Change) String() string {
	return cmp.Or(map[Change]string{Added: "added", Updated: "updated", Removed: "removed"}[c], "none")
}

// Event is a change to one value. A removed value is as the reader last had it.
type Event[V any] struct {
	Change Change
	Value  *V
}

// mailbox stands between the loop, which must not wait, and a reader, who may.
// It holds states rather than events, so it never has more than two for each
// key however far the reader lags, and the reader never misses where things ended up.
type mailbox[K comparable, V any] struct {
	equal func(a, b *V) bool
	ready chan struct{}

	mu    sync.Mutex
	slots map[K]*slot[K, V]
	dirty list.List // of *slot, the longest waiting first
	err   error
}

type slot[K comparable, V any] struct {
	key                K
	current, delivered *V
	waiting            *list.Element
}

func newMailbox[K comparable, V any](equal func(a, b *V) bool) *mailbox[K, V] {
	return &mailbox[K, V]{equal: equal, ready: make(chan struct{}, 1), slots: map[K]*slot[K, V]{}}
}

// set gives a key's state, which is nil once it has gone.
func (m *mailbox[K, V]) set(key K, value *V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.slots[key]
	if s == nil {
		s = &slot[K, V]{key: key}
		m.slots[key] = s
	}
	s.current = value
	switch same := value == s.delivered || value != nil && s.delivered != nil && m.equal(value, s.delivered); {
	case same:
		m.settle(s)
	case s.waiting == nil:
		s.waiting = m.dirty.PushBack(s)
		m.signal()
	}
}

func (m *mailbox[K, V]) settle(s *slot[K, V]) {
	if s.waiting != nil {
		m.dirty.Remove(s.waiting)
	}
	if s.waiting, s.delivered = nil, s.current; s.current == nil {
		delete(m.slots, s.key)
	}
}

// Fail ends the reader's loop once it has caught up.
func (m *mailbox[K, V]) Fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.err = cmp.Or(m.err, err)
	m.signal()
}

func (m *mailbox[K, V]) signal() {
	select {
	case m.ready <- struct{}{}:
	default:
	}
}

// take returns an event with no change if there is none.
func (m *mailbox[K, V]) take() (Event[V], error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.dirty.Len() == 0 {
		return Event[V]{}, m.err
	}
	s := m.dirty.Front().Value.(*slot[K, V])
	event := Event[V]{Updated, s.current}
	if s.delivered == nil {
		event.Change = Added
	} else if s.current == nil {
		event = Event[V]{Removed, s.delivered}
	}
	m.settle(s)
	return event, nil
}

func (m *mailbox[K, V]) next(ctx context.Context, n *Node) (Event[V], error) {
	for {
		if err := cmp.Or(ctx.Err(), context.Cause(n.closed)); err != nil {
			return Event[V]{}, err
		}
		if event, err := m.take(); event.Change != 0 || err != nil {
			return event, err
		}
		_ = n.wait(ctx, m.ready) // the first check above reports why
	}
}

// follow runs an operation for as long as the caller's loop does. Its last yield is the error that ended it.
func follow[K comparable, V any](
	ctx context.Context, n *Node, equal func(a, b *V) bool, begin func(*mailbox[K, V]) (discovery.Operation, error),
) iter.Seq2[Event[V], error] {
	return func(yield func(Event[V], error) bool) {
		m := newMailbox[K](equal)
		stop, err := n.start(ctx, func() (discovery.Operation, error) { return begin(m) })
		if err != nil {
			yield(Event[V]{}, err)
			return
		}
		defer stop()
		for err == nil {
			var event Event[V]
			if event, err = m.next(ctx, n); !yield(event, err) {
				return
			}
		}
	}
}
