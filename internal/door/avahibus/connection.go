package avahibus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/godbus/dbus/v5"

	"github.com/hail/hail/internal/bus"
)

// departures matches the signal by which the bus says that a connection has gone.
const departures = "type='signal',sender='" + bus.Name + "',member='NameOwnerChanged',arg2=''"

// connection is one stay on the bus. All that its clients hold ends with it.
type connection struct {
	*Door
	socket  net.Conn
	writers sync.WaitGroup

	serial uint32
	// awaited holds what to do with the bus's reply to each of our calls.
	awaited map[uint32]func(*dbus.Message)
	queue   []byte
	// backlog counts the batch that is being written too.
	backlog int
	// welcomed is set once the bus has given us the name, or a place in the queue for it.
	welcomed bool
	err      error

	clients    map[string]*client
	users      map[uint32]*user
	objects    map[dbus.ObjectPath]*object
	lastClient int
}

// visit serves the bus until something ends the connection, and returns what did.
func (d *Door) visit(ctx context.Context, welcomed func()) error {
	socket, err := d.config.Dial()
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	reader, err := bus.Login(socket)
	if err != nil {
		return err
	}
	c := &connection{
		Door: d, socket: socket, awaited: map[uint32]func(*dbus.Message){},
		clients: map[string]*client{}, users: map[uint32]*user{}, objects: map[dbus.ObjectPath]*object{},
	}
	d.loop.Do(c.begin)
	err = c.read(reader, sync.OnceFunc(welcomed))
	d.loop.Do(func() { err = c.end(fmt.Errorf("the connection ended: %w", err)) })
	c.writers.Wait()
	return err
}

func (c *connection) begin() {
	const primaryOwner = 1
	c.conn = c
	c.ask("Hello", nil)
	// With no flags we queue for the name, and so take over when avahi-daemon stops.
	c.ask("RequestName", func(reply *dbus.Message) {
		if err := bus.Failure(reply); err != nil {
			c.abort(fmt.Errorf("cannot own %s; is hail's D-Bus policy installed? %w", Name, err))
			return
		}
		if outcome, _ := bus.Unpack[struct{ Code uint32 }](reply); outcome.Code != primaryOwner {
			c.log.Warn("another program, most likely avahi-daemon, has Avahi's name on the bus; waiting for it to stop")
		}
		c.welcomed = true
		c.tried()
	}, Name, uint32(0))
}

func (c *connection) read(reader *bus.Reader, welcomed func()) error {
	for {
		m, err := reader.Read()
		if errors.Is(err, bus.ErrMalformed) {
			continue // the bus has checked it, so it is only of types that no method of ours takes
		}
		if m == nil {
			return err
		}
		settled := false
		c.loop.Do(func() {
			c.receive(m, err)
			settled = c.welcomed
		})
		if settled {
			welcomed()
		}
	}
}

func (c *connection) receive(m *dbus.Message, fault error) {
	switch fromBus := bus.Sender(m) == bus.Name; {
	case m.Type == dbus.TypeMethodCall && fault != nil:
		c.answer(m, bus.Refusal(m, errLimitsExceeded.Name, fault.Error()))
	case m.Type == dbus.TypeMethodCall:
		c.clientFor(bus.Sender(m)).receive(m)
	case !fromBus: // anyone may send us signals and replies
	case m.Type == dbus.TypeSignal:
		c.heed(m)
	default:
		serial := bus.Header[uint32](m, dbus.FieldReplySerial)
		if then := c.awaited[serial]; then != nil {
			delete(c.awaited, serial)
			then(m)
		}
	}
}

func (c *connection) heed(signal *dbus.Message) {
	switch bus.TargetOf(signal).Member {
	case "NameOwnerChanged":
		change, _ := bus.Unpack[struct{ Name, Old, New string }](signal)
		if gone := c.clients[change.Name]; gone != nil && change.New == "" {
			gone.end()
		}
	case "NameAcquired":
		if acquired, _ := bus.Unpack[struct{ Name string }](signal); acquired.Name == Name {
			c.log.Info("serving Avahi's clients on the system bus")
		}
	}
}

// ask calls a method of the bus itself. then may be nil.
func (c *connection) ask(member string, then func(*dbus.Message), args ...any) {
	if c.send(bus.Call(bus.Name, bus.Target{Path: bus.Path, Interface: bus.Name, Member: member}, args...)); then != nil {
		c.awaited[c.serial] = then
	}
}

func (c *connection) answer(call, reply *dbus.Message) {
	if call.Flags&dbus.FlagNoReplyExpected == 0 {
		c.send(reply)
	}
}

func (c *connection) send(m *dbus.Message) {
	c.serial = max(c.serial+1, 1)
	grown, err := bus.Append(c.queue, m, c.serial)
	switch {
	case c.err != nil:
		return
	case err != nil:
		c.complain("cannot encode a message for the bus", slog.Any("error", err))
		return
	case c.backlog/2 > c.limits.QueuedBytes: // lookups were ended at half this
		c.abort(errors.New("the bus has stopped reading"))
		return
	case c.backlog == 0:
		c.writers.Go(c.write)
	}
	c.backlog += len(grown) - len(c.queue)
	c.queue = grown
}

func (c *connection) write() {
	var batch []byte
	var err error
	next := func() {
		if err != nil {
			c.abort(err)
		}
		c.backlog -= len(batch)
		batch, c.queue = c.queue, nil
	}
	for c.loop.Do(next) && len(batch) > 0 {
		_, err = c.socket.Write(batch)
	}
}

// abort has the reader end the connection.
func (c *connection) abort(cause error) {
	c.err, c.queue = cmp.Or(c.err, cause), nil
	c.socket.Close()
}

// end returns the first cause.
func (c *connection) end(cause error) error {
	c.abort(cause)
	for _, client := range c.clients {
		client.end()
	}
	c.conn = nil
	return c.err
}
