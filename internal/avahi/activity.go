package avahi

import "github.com/hail/hail/internal/discovery"

// Describe implements [discovery.Describer]. A group publishes nothing until it is committed.
func (g *Group) Describe(visit func(discovery.Activity)) {
	for _, e := range g.entries {
		discovery.Describe(e.registration, visit)
	}
}

// Describe implements [discovery.Describer].
func (l *Lookup) Describe(visit func(discovery.Activity)) {
	if !l.stopped {
		l.parts.Describe(visit)
	}
}
