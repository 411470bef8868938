// Package avahi is discovery in Avahi's terms: its entry groups, browsers and
// resolvers, with their numbers, flags and errors. The doors for its bus, its
// socket and its files all speak through it.
//
// The fields of each request and result are the arguments of Avahi's D-Bus
// interface, in order. All of it runs on the stack's loop.
package avahi

import (
	"math/rand/v2"
	"net/netip"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// Protocol is an IP version.
type Protocol int32

// The protocols.
const (
	AnyProtocol Protocol = iota - 1
	IPv4
	IPv6
)

func protocolOf(addr netip.Addr) Protocol { return protocols[link.FamilyOf(addr)] }

var protocols = [...]Protocol{link.IPv4: IPv4, link.IPv6: IPv6}

func (p Protocol) check() error {
	if p < AnyProtocol || p > IPv6 {
		return ErrInvalidProtocol.with("%d", p)
	}
	return nil
}

func (p Protocol) admits(other Protocol) bool { return p == AnyProtocol || p == other }

// AnyInterface stands for all interfaces in a request, and for none in a result.
const AnyInterface = -1

// Place is where something is asked, published or found.
type Place struct {
	Interface int32
	Protocol  Protocol
}

// Anywhere is every interface and protocol.
var Anywhere = Place{AnyInterface, AnyProtocol}

func (p Place) check() error {
	if p.Interface < AnyInterface {
		return ErrInvalidInterface.with("%d", p.Interface)
	}
	return p.Protocol.check()
}

// Settings are those of avahi-daemon.conf that the stack knows nothing of.
type Settings struct {
	BrowseDomains    []wire.Name
	NoWideArea       bool
	NoPublishing     bool
	NoUserPublishing bool
	AddCookie        bool
}

// Core is what the sessions of one stack share.
type Core struct {
	Settings Settings

	stack    *discovery.Stack
	loop     *loop.Loop
	loopback int32
	cookie   uint32
	// claims holds the unique entries of every group by name, committed or not.
	claims map[wire.Key][]*entry
	// multiple owns the unique records that groups may add to each other's sets.
	multiple discovery.Owner
}

// New alone is called from outside a step. What stays on this host is said to be on the interface with the index loopback.
func New(stack *discovery.Stack, loopback int) *Core {
	c := &Core{
		stack: stack, loop: stack.Loop(), loopback: int32(loopback), cookie: 1 + rand.Uint32N(1<<32-1),
		claims: map[wire.Key][]*entry{},
	}
	c.loop.Do(func() { c.multiple = stack.NewOwner() })
	return c
}

// Stack returns the stack that the core speaks for.
func (c *Core) Stack() *discovery.Stack { return c.stack }

// Cookie is a number that tells this host's services from those of others. It is never 0.
func (c *Core) Cookie() uint32 { return c.cookie }

// Session is one client. Results say whether a service is the session's own.
type Session struct {
	*Core
	// System is set on a session of the administrator's, which may publish when users may not.
	System bool
}

// scope turns an interface into the stack's terms.
func (c *Core) scope(iface int32) int {
	switch {
	case iface == AnyInterface:
		return discovery.AllInterfaces
	case iface == c.loopback && c.stack.InterfaceName(int(iface)) == "":
		return discovery.LocalOnly
	}
	return int(iface)
}

// interfaceOf turns the interface of a multicast answer into Avahi's terms.
func (c *Core) interfaceOf(scope int) int32 {
	if scope == discovery.LocalOnly {
		return c.loopback
	}
	return int32(scope)
}
