package avahibus

import (
	"cmp"
	"fmt"
	"log/slog"

	"github.com/godbus/dbus/v5"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/discovery"
)

// maxEarlyCalls bounds the calls that wait while the bus is asked who their sender is.
const maxEarlyCalls = 1024

// Credentials are what the bus knows of a caller. Older buses give no groups.
type Credentials struct {
	User   uint32
	Groups []uint32
}

// user is what one user's clients hold between them.
type user struct {
	clients, operations int
}

// client is one connection to the bus that has called us.
type client struct {
	*connection
	name    string
	number  int
	session *avahi.Session

	credentials Credentials
	pid         int
	// user is nil until the client is admitted. Until then, early holds its calls.
	user  *user
	early []*dbus.Message

	owned      map[*object]bool
	lastObject int
}

func (c *connection) clientFor(name string) *client {
	if known := c.clients[name]; known != nil {
		return known
	}
	// Every connection that leaves the bus wakes us while this match is in
	// place, so it is there only while we have clients. Since it comes before
	// the question, a client that has left fails the one or triggers the other.
	if len(c.clients) == 0 {
		c.ask("AddMatch", nil, departures)
	}
	c.lastClient++
	cl := &client{connection: c, name: name, number: c.lastClient, session: &avahi.Session{Core: c.core}, owned: map[*object]bool{}}
	c.clients[name] = cl
	c.ask("GetConnectionCredentials", cl.identify, name)
	return cl
}

func (cl *client) receive(call *dbus.Message) {
	switch {
	case cl.user != nil:
		cl.dispatch(call)
	case len(cl.early) < maxEarlyCalls:
		cl.early = append(cl.early, call)
	default:
		cl.refuse(call, errLimitsExceeded)
	}
}

func (cl *client) identify(reply *dbus.Message) {
	if cl.clients[cl.name] != cl {
		return
	}
	early, err := cl.early, cl.admit(reply)
	cl.early = nil
	for _, call := range early {
		if err != nil {
			cl.refuse(call, err)
		} else {
			cl.dispatch(call)
		}
	}
	if err != nil {
		cl.end()
	}
}

func (cl *client) admit(reply *dbus.Message) error {
	facts, _ := bus.Unpack[struct{ Known map[string]dbus.Variant }](reply)
	id, ok := facts.Known["UnixUserID"].Value().(uint32)
	if !ok {
		return fmt.Errorf("%w: the bus cannot say who is calling", avahi.ErrAccessDenied)
	}
	groups, _ := facts.Known["UnixGroupIDs"].Value().([]uint32)
	pid, _ := facts.Known["ProcessID"].Value().(uint32)
	cl.credentials, cl.pid = Credentials{id, groups}, int(pid)
	u := cmp.Or(cl.users[id], &user{})
	switch {
	case u.clients >= cl.limits.ClientsPerUser:
		return cl.atLimit(avahi.ErrTooManyClients, "connections_per_user")
	case cl.limits.Clients > 0 && len(cl.clients) > cl.limits.Clients:
		return cl.atLimit(avahi.ErrTooManyClients, "clients-max")
	}
	u.clients++
	cl.user, cl.users[id] = u, u
	return nil
}

func (cl *client) atLimit(kind *avahi.Error, limit string) error {
	cl.core.Stack().NoteLimit(limit)
	cl.complain("a client has reached a limit", slog.String("limit", limit), slog.Int64("uid", int64(cl.credentials.User)))
	return fmt.Errorf("%w: the limit %s is reached", kind, limit)
}

func (cl *client) end() {
	for o := range cl.owned {
		o.free()
	}
	if cl.user != nil {
		if cl.user.clients--; cl.user.clients == 0 {
			delete(cl.users, cl.credentials.User)
		}
	}
	if delete(cl.clients, cl.name); len(cl.clients) == 0 {
		cl.ask("RemoveMatch", nil, departures)
	}
}

// object is something that a client holds: a group, a browser, a resolver, or a call that waits for the link.
type object struct {
	*client
	// kind is nil, and path is empty, for a call.
	kind *kind
	path dbus.ObjectPath

	group  *avahi.Group
	lookup *avahi.Lookup
	parts  discovery.Operations
	// weight is what it counts for among its user's operations.
	weight int
}

// newObject checks the limits. The object is the client's once it is kept.
func (cl *client) newObject(k *kind) (*object, error) {
	switch {
	case cl.user.operations >= cl.limits.OperationsPerUser:
		return nil, cl.atLimit(avahi.ErrTooManyObjects, "operations_per_user")
	case cl.limits.ObjectsPerClient > 0 && len(cl.owned) >= cl.limits.ObjectsPerClient:
		return nil, cl.atLimit(avahi.ErrTooManyObjects, "objects-per-client-max")
	}
	return &object{client: cl, kind: k}, nil
}

func (o *object) keep(parts ...discovery.Operation) {
	o.parts, o.owned[o] = parts, true
	if o.weigh(1); o.kind != nil {
		o.lastObject++
		o.path = dbus.ObjectPath(fmt.Sprintf("/Client%d/%s%d", o.number, o.kind.name, o.lastObject))
		o.objects[o.path] = o
	}
}

func (o *object) weigh(weight int) {
	o.user.operations += weight - o.weight
	o.weight = weight
}

func (o *object) free() {
	o.parts.Stop()
	o.weigh(0)
	delete(o.owned, o)
	delete(o.objects, o.path)
}

// signal goes to the object's owner alone.
func (o *object) signal(member string, args ...any) {
	o.send(bus.Signal(o.name, bus.Target{Path: o.path, Interface: o.kind.fullName(), Member: member}, args...))
}
