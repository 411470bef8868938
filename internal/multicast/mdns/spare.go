package mdns

// spares holds what evicted records were kept in, for those that take their
// place. Otherwise a full cache on a busy link makes garbage with each packet,
// and each collection has the whole cache to mark.
type spares struct {
	names   shelf[cacheName]
	sets    shelf[cacheSet]
	entries shelf[entry]
}

// shelf keeps a few objects to which nothing else points.
type shelf[T any] []*T

func (s *shelf[T]) put(item *T) {
	const room = 8
	if len(*s) < room {
		*s = append(*s, item)
	}
}

// take returns a blank object.
func (s *shelf[T]) take() *T {
	last := len(*s) - 1
	if last < 0 {
		return new(T)
	}
	item := (*s)[last]
	(*s)[last], *s = nil, (*s)[:last]
	return item
}

// replace removes an entry to make room for another.
func (e *Engine) replace(en *entry) {
	set, name, spare := en.set, en.set.name, &e.cache.spare
	e.removeEntry(en)
	*en = entry{timer: en.timer} // its function is bound to en
	spare.entries.put(en)
	if set.entries.length == 0 {
		*set = cacheSet{}
		spare.sets.put(set)
	}
	if name.unused() {
		*name = cacheName{sets: name.sets}
		spare.names.put(name)
	}
}
