// Package lru is a map of bounded size whose entries expire. It has no timer:
// an entry goes when it is found stale or when its room is needed.
package lru

import (
	"container/list"
	"sync"
	"time"
)

// overhead is roughly what an entry costs besides its value.
const overhead = 256

// Cache is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	room    int // bytes left
	entries map[K]*list.Element
	recent  list.List // of *entry, the last used first
}

type entry[K comparable, V any] struct {
	key     K
	value   V
	size    int
	expires time.Time
}

// New returns a cache that holds about limit bytes.
func New[K comparable, V any](limit int) *Cache[K, V] {
	return &Cache[K, V]{room: limit, entries: map[K]*list.Element{}}
}

// Get returns a value that has not expired.
func (c *Cache[K, V]) Get(key K, now time.Time) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	element := c.entries[key]
	if element == nil {
		return value, false
	}
	e := element.Value.(*entry[K, V])
	if !now.Before(e.expires) {
		c.remove(element)
		return value, false
	}
	c.recent.MoveToFront(element)
	return e.value, true
}

// Put stores a value of size bytes, and drops the least used entries to make room.
func (c *Cache[K, V]) Put(key K, value V, size int, expires time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(c.entries[key])
	c.entries[key] = c.recent.PushFront(&entry[K, V]{key, value, size + overhead, expires})
	for c.room -= size + overhead; c.room < 0 && c.recent.Len() > 0; {
		c.remove(c.recent.Back())
	}
}

// Shorten makes an entry expire no later than at.
func (c *Cache[K, V]) Shorten(key K, at time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if element := c.entries[key]; element != nil {
		if e := element.Value.(*entry[K, V]); at.Before(e.expires) {
			e.expires = at
		}
	}
}

// Clear drops every entry.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.recent.Len() > 0 {
		c.remove(c.recent.Back())
	}
}

func (c *Cache[K, V]) remove(element *list.Element) {
	if element != nil {
		e := c.recent.Remove(element).(*entry[K, V])
		delete(c.entries, e.key)
		c.room += e.size
	}
}
