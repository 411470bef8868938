package mdns

import (
	"iter"
	"slices"
)

// list is a doubly linked list whose elements live inside what they list, so
// that joining and leaving take constant time and no memory.
type list[T any] struct {
	first, last *element[T]
	length      int
}

type element[T any] struct {
	prev, next *element[T]
	value      T
}

func (l *list[T]) push(e *element[T], value T) {
	*e = element[T]{prev: l.last, value: value}
	if l.last == nil {
		l.first = e
	} else {
		l.last.next = e
	}
	l.last = e
	l.length++
}

func (l *list[T]) remove(e *element[T]) {
	if e.prev == nil {
		l.first = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		l.last = e.prev
	} else {
		e.next.prev = e.prev
	}
	e.prev, e.next = nil, nil
	l.length--
}

func (l *list[T]) moveToBack(e *element[T]) {
	l.remove(e)
	l.push(e, e.value)
}

// all yields the values in order. The one being yielded may be removed.
func (l *list[T]) all() iter.Seq[T] {
	return func(yield func(T) bool) {
		for e := l.first; e != nil; {
			next := e.next
			if !yield(e.value) {
				return
			}
			e = next
		}
	}
}

// fifo is a queue that gives its memory back after a burst.
type fifo[T any] struct {
	items []T
	head  int
}

func (q *fifo[T]) empty() bool { return q.head == len(q.items) }
func (q *fifo[T]) size() int   { return len(q.items) - q.head }
func (q *fifo[T]) peek() T     { return q.items[q.head] }
func (q *fifo[T]) push(item T) { q.items = append(q.items, item) }

func (q *fifo[T]) pop() T {
	const worthFreeing = 256
	var zero T
	item := q.items[q.head]
	q.items[q.head] = zero
	q.head++
	switch {
	case q.head > worthFreeing && q.head >= q.size():
		q.items, q.head = append([]T(nil), q.items[q.head:]...), 0
	case q.empty():
		q.items, q.head = q.items[:0], 0
	}
	return item
}

// without removes item from a short slice.
func without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == item })
}
