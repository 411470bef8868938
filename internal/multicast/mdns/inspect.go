package mdns

import (
	"iter"
	"time"

	"github.com/hail/hail/internal/wire"
)

// Established reports whether the publication has won its name, and still has it.
func (p *Publication) Established() bool { return p.established && !p.ended }

// Interface is where the publication was asked to be.
func (p *Publication) Interface() int { return p.spec.Interface }

// Records yields nothing once the publication has ended.
func (p *Publication) Records() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		for _, r := range p.records {
			if p.ended || !yield(r.Record) {
				return
			}
		}
	}
}

// TimeLeft returns how long the cache will keep a record of that name and type,
// on any interface, unless one is heard again. It is 0 if there is none.
func (e *Engine) TimeLeft(name wire.Name, kind wire.Type) time.Duration {
	var left time.Duration
	for _, ifc := range e.ifaces {
		if set := wire.Lookup(ifc.names, name).set(kind, wire.ClassIN); set != nil {
			for en := range set.entries.all() {
				left = max(left, en.expires.Sub(e.now))
			}
		}
	}
	return left
}
