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

// TimeLeft returns how long the cache will keep a record, on any interface, unless it is heard again. It is 0 for one that is not cached.
func (e *Engine) TimeLeft(r wire.Record) time.Duration {
	var left time.Duration
	for _, ifc := range e.ifaces {
		if en := wire.Lookup(ifc.names, r.Name).find(&r); en != nil {
			left = max(left, en.expires.Sub(e.now))
		}
	}
	return left
}
