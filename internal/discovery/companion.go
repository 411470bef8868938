package discovery

import "github.com/hail/hail/internal/multicast/link"

// Companion speaks Multicast DNS beside a stack's engine, through the same sockets. Its methods are called in the stack's loop.
type Companion interface {
	// SetInterfaces gives the whole truth each time.
	SetInterfaces([]link.Interface)
	// Intercept sees each packet first, and reports whether to keep it from the engine.
	Intercept(link.Datagram) bool
	// Wake says that anything may have been missed.
	Wake()
}

// SetCompanion replaces the stack's companion. Nil is none.
func (s *Stack) SetCompanion(c Companion) {
	if s.companion = c; c != nil {
		c.SetInterfaces(s.interfaces)
	}
}

// Send sends a companion's packets at once.
func (s *Stack) Send(datagrams []link.Datagram) {
	for _, d := range datagrams {
		s.engine.ExpectEcho(d)
	}
	s.transport.Send(datagrams)
}
