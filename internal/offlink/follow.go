package offlink

import (
	"cmp"
	"net"
	"time"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// MaxFollowed bounds the different questions that are followed.
const MaxFollowed = 10_000

// maxPerName bounds those about one name, which each of its records is matched
// against. Ordinary types always fit, so that odd ones shut nobody out.
const maxPerName = 1024

// reconfirmTime outlasts the queries of a reconfirmation. RFC 6762 §10.4.
const reconfirmTime = 10 * time.Second

// Follower hears, in a step of the stack's loop, that a record has come or gone.
// Its TTL is the one that its owner gave (§5.5.1).
type Follower func(r wire.Record, present bool)

// sharedFeed serves all who follow one query, and outlasts its interface.
type sharedFeed struct {
	finder    *Finder
	query     Query
	followers map[*Follower]struct{}

	feed     *feed // nil while the interface is not in use
	iface    int
	askedAt  schedule.Instant
	checking schedule.Timer // set while records are being reconfirmed
}

// Follow tells of the usable answers that are known, and then of each change (§5.6).
// The query must name an interface.
func (f *Finder) Follow(q Query, follower Follower) (stop func(), err error) {
	var s *sharedFeed
	err = net.ErrClosed
	f.loop.Do(func() {
		if s, err = f.share(q); err != nil {
			return
		}
		s.followers[&follower] = struct{}{}
		for m := range s.members {
			if m.usable {
				follower(m.record, true)
			}
		}
	})
	return func() {
		f.loop.Do(func() {
			delete(s.followers, &follower)
			s.closeIfUnused()
		})
	}, err
}

func (f *Finder) share(q Query) (*sharedFeed, error) {
	q.Name = q.Name.Clone()
	t := q.topic()
	if s := f.feeds[t]; s != nil {
		return s, nil
	}
	if len(f.feeds) == MaxFollowed || q.Type > wire.TypeANY && f.perName[t.name] >= maxPerName {
		f.stats.Busy++
		return nil, ErrBusy
	}
	s := &sharedFeed{finder: f, query: q, followers: map[*Follower]struct{}{}, askedAt: schedule.Never}
	s.checking.Func = s.closeIfUnused
	f.feeds[t] = s
	f.perName[t.name]++
	s.bind()
	return s, nil
}

func (s *sharedFeed) members(yield func(*member) bool) {
	if s != nil && s.feed != nil {
		for _, m := range s.feed.members {
			if !yield(m) {
				return
			}
		}
	}
}

// bind moves the feed to whichever interface now has the name.
func (s *sharedFeed) bind() {
	f := s.finder
	iface, inUse := f.indexes[s.query.Interface]
	if s.feed != nil && (!inUse || iface != s.iface) {
		s.feed.stop()
		s.feed, s.askedAt = nil, schedule.Never
	}
	if s.feed == nil && inUse {
		s.feed, s.iface = f.startFeed(s.query, iface, s.heed, s.tell), iface
	}
}

func (s *sharedFeed) heed(kind mdns.ChangeKind) {
	if kind == mdns.Asked {
		s.askedAt = min(s.askedAt, s.finder.loop.Now())
	}
}

func (s *sharedFeed) tell(r wire.Record, present bool) {
	for follower := range s.followers {
		(*follower)(r, present)
	}
}

// isRipe reports whether the feed, which may be nil, has made an inquiry needless.
func (s *sharedFeed) isRipe() bool {
	return s != nil && s.askedAt.Add(2*grace) <= s.finder.loop.Now()
}

func (s *sharedFeed) closeIfUnused() {
	if len(s.followers) == 0 && s.checking.When() == schedule.Never {
		s.close()
	}
}

func (s *sharedFeed) close() {
	if clear(s.followers); s.feed != nil {
		s.feed.stop()
		s.feed = nil
	}
	f, t := s.finder, s.query.topic()
	f.loop.Cancel(&s.checking)
	delete(f.feeds, t)
	if f.perName[t.name]--; f.perName[t.name] <= 0 {
		delete(f.perName, t.name)
	}
}

// Reconfirm has the link asked about a record, which goes unless it is heard again. Only a
// followed query's answers can be doubted, so that those questions too come out of the ration.
func (f *Finder) Reconfirm(q Query, r wire.Record) {
	f.loop.Do(func() {
		all := q
		all.Type = wire.TypeANY
		if s := cmp.Or(f.feeds[q.topic()], f.feeds[all.topic()]); s != nil && s.feed != nil && f.link.Reconfirm(s.iface, r) {
			f.loop.After(&s.checking, reconfirmTime)
		}
	})
}
