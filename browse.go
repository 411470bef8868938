package hail

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

// Instance is a service that has been found and resolved. One that is heard on
// several interfaces, or over both IP versions, is one instance.
type Instance struct {
	// Name is the instance's own name, such as "Lab 2.1". It is never escaped.
	Name string
	// Type is in lower case, such as "_ipp._tcp", and Domain is such as "local.".
	Type, Domain string
	// Host is such as "printer.local.".
	Host string
	Port uint16
	// Priority and Weight are from the SRV record that was chosen, and are nearly always 0.
	Priority, Weight uint16
	// TXT leaves out empty strings. It is empty if the record has not come within a second.
	TXT TXT
	// Addresses has IPv4 first, and link-local IPv6 addresses carry their zone.
	// It is empty if the host has given none within two seconds.
	Addresses []netip.Addr
	// Interfaces names those that the instance was heard on.
	Interfaces []string
}

func newInstance(in *discovery.Instance) Instance {
	t := in.Type()
	return Instance{
		Name: in.Label(), Type: t.String(), Domain: t.Domain.String(),
		Host: in.SRV.Target.String(), Port: in.SRV.Port, Priority: in.SRV.Priority, Weight: in.SRV.Weight,
		TXT: discovery.TXTStrings(in.TXT), Addresses: slices.Clone(in.Addresses), Interfaces: slices.Clone(in.Interfaces),
	}
}

// Change is the kind of an event.
type Change uint8

// The changes.
const (
	Added   = Change(node.Added)
	Updated = Change(node.Updated)
	Removed = Change(node.Removed)
)

// String returns "added", "updated" or "removed".
func (c Change) String() string { return node.Change(c).String() }

// Event is news of an instance. It carries the instance's whole state: the new
// one, or for [Removed] the last that was reported.
type Event struct {
	Change Change
	Instance
}

// Browse yields the instances of the given types as they come, change and go.
// With no types it yields every instance on the link.
//
// "http", "_http._tcp" and "_http._tcp.local." are one type, and
// "_printer._sub._http._tcp" or "_http._tcp,_printer" narrows it to a subtype.
func (n *Node) Browse(ctx context.Context, types ...string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		parsed, err := discovery.ParseTypes(types)
		if err != nil {
			yield(Event{}, err)
			return
		}
		for event, err := range n.node.Browse(ctx, parsed) {
			if err != nil {
				yield(Event{}, err)
			} else if !yield(Event{Change(event.Change), newInstance(event.Value)}, nil) {
				return
			}
		}
	}
}

// Resolve finds one instance by its name and type. It waits until the context
// ends, or for five seconds if that has no deadline.
func (n *Node) Resolve(ctx context.Context, name, serviceType string) (Instance, error) {
	t, err := discovery.ParseType(serviceType)
	if err != nil {
		return Instance{}, err
	}
	in, err := n.node.Resolve(ctx, name, t)
	if err != nil {
		return Instance{}, err
	}
	return newInstance(in), nil
}

// Reconfirm says that an instance seems to be dead. It is asked for again, and
// unless it answers within ten seconds, every browse reports it as removed.
func (n *Node) Reconfirm(in Instance) error {
	t, err := discovery.ParseType(in.Type + "." + in.Domain)
	if err != nil {
		return err
	}
	name, err := t.InstanceName(in.Name)
	if err != nil {
		return discovery.Invalidf("service name %q: %w", in.Name, err)
	}
	host, err := discovery.ParseHost(in.Host)
	if err != nil {
		return err
	}
	return n.node.Reconfirm(node.ServiceRecords(name, wire.SRV{Priority: in.Priority, Weight: in.Weight, Port: in.Port, Target: host})...)
}
