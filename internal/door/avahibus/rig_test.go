package avahibus

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/simtest"
)

// Arguments with their D-Bus types.
const (
	unspec  = int32(-1)
	noFlags = uint32(0)
)

// The callers. A name's number is its user's.
const root, ann, annAgain, bob = ":1.0", ":1.1000", ":2.1000", ":1.1001"

var roomy = Limits{OperationsPerUser: 1000, ClientsPerUser: 10, QueuedBytes: 1 << 20}

// rig is the host "laptop" with the door, and a stand-in for the bus that keeps what the door sends.
type rig struct {
	*simtest.Link
	door *Door
	log  simtest.Log

	mu      sync.Mutex
	down    bool
	dials   int
	conn    net.Conn
	serial  uint32
	matches int
	// stall keeps the bus from reading until it is closed.
	stall chan struct{}
	sent  map[string][]string
}

func run(t *testing.T, limits Limits, body func(*rig)) {
	t.Helper()
	simtest.Run(t, func(l *simtest.Link) {
		l.Listen()
		r := &rig{Link: l, sent: map[string][]string{}}
		r.door = Open(avahi.New(l.Named("laptop"), 99), Config{
			Dial: r.dial, Privileged: RootOrGroup("no such group"), Limits: limits, Logger: r.log.Logger(),
		})
		defer r.door.Close()
		simtest.Pass(5 * time.Second)
		r.take("")
		body(r)
	})
}

func (r *rig) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *rig) dial() (net.Conn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dials++; r.down {
		return nil, errors.New("no bus")
	}
	ours, theirs := net.Pipe()
	r.conn = ours
	go r.serve(ours)
	return theirs, nil
}

func (r *rig) serve(conn net.Conn) {
	in := bufio.NewReader(conn)
	_, _ = in.ReadString('\n') // a failure shows in the reads that follow
	_, _ = io.WriteString(conn, "OK 00\r\n")
	_, _ = in.ReadString('\n')
	for reader := bus.NewReader(in); ; {
		m, err := reader.Read()
		if err != nil {
			return
		}
		var stall chan struct{}
		if r.locked(func() { stall = r.stall }); stall != nil {
			<-stall
		}
		if to := bus.Header[string](m, dbus.FieldDestination); to == bus.Name {
			r.deliver(bus.Name, r.answer(m))
		} else {
			r.locked(func() { r.sent[to] = append(r.sent[to], show(m)) })
		}
	}
}

func (r *rig) answer(call *dbus.Message) *dbus.Message {
	switch bus.TargetOf(call).Member {
	case "RequestName":
		return bus.Reply(call, uint32(1))
	case "AddMatch":
		r.locked(func() { r.matches++ })
	case "RemoveMatch":
		r.locked(func() { r.matches-- })
	case "GetConnectionCredentials":
		var connection, user uint32
		if _, err := fmt.Sscanf(call.Body[0].(string), ":%d.%d", &connection, &user); err != nil {
			return bus.Refusal(call, bus.Name+".Error.NameHasNoOwner", "gone")
		}
		return bus.Reply(call, map[string]dbus.Variant{"UnixUserID": dbus.MakeVariant(user)})
	}
	return bus.Reply(call)
}

func show(m *dbus.Message) string {
	switch m.Type {
	case dbus.TypeError:
		name := bus.Header[string](m, dbus.FieldErrorName)
		return name[strings.LastIndex(name, ".")+1:]
	case dbus.TypeSignal:
		return fmt.Sprint(bus.TargetOf(m).Member, m.Body)
	}
	return fmt.Sprint("reply", m.Body)
}

func (r *rig) deliver(sender string, m *dbus.Message) {
	m.Headers[dbus.FieldSender] = dbus.MakeVariant(sender)
	r.mu.Lock()
	r.serial++
	frame, err := bus.Append(nil, m, r.serial)
	conn := r.conn
	r.mu.Unlock()
	if err != nil {
		r.T.Error(err)
	}
	_, _ = conn.Write(frame) // the door may have left
}

// call takes a method such as "Server.GetState".
func (r *rig) call(sender string, path dbus.ObjectPath, method string, args ...any) {
	iface, member, _ := strings.Cut(method, ".")
	r.deliver(sender, bus.Call(Name, bus.Target{Path: path, Interface: Name + "." + iface, Member: member}, args...))
}

func (r *rig) departure(teller, name string) {
	r.deliver(teller, bus.Signal("", bus.Target{Path: bus.Path, Interface: bus.Name, Member: "NameOwnerChanged"}, name, name, ""))
	simtest.Pass(0)
}

// take returns what a client, or everyone, was sent since the last time.
func (r *rig) take(client string) (messages []string) {
	simtest.Pass(0)
	r.locked(func() { messages, r.sent[client] = r.sent[client], nil })
	return messages
}

func (r *rig) want(client, why string, messages ...string) {
	r.T.Helper()
	if diff := cmp.Diff(messages, r.take(client), cmpopts.EquateEmpty()); diff != "" {
		r.T.Fatalf("%s (-want +got):\n%s", why, diff)
	}
}

func (r *rig) create(client, method string, args ...any) dbus.ObjectPath {
	r.T.Helper()
	r.call(client, "/", method, args...)
	got := r.take(client)
	if len(got) != 1 || !strings.HasPrefix(got[0], "reply[/Client") {
		r.T.Fatalf("%s gave %q", method, got)
	}
	return dbus.ObjectPath(got[0][len("reply[") : len(got[0])-1])
}

func (r *rig) addService(client string, group dbus.ObjectPath, name string) {
	r.call(client, group, "EntryGroup.AddService", unspec, unspec, noFlags, name, "_http._tcp", "", "", uint16(80), [][]byte{})
}

func (r *rig) publish(client, name string) dbus.ObjectPath {
	r.T.Helper()
	group := r.create(client, "Server.EntryGroupNew")
	r.addService(client, group, name)
	r.call(client, group, "EntryGroup.Commit")
	simtest.Pass(5 * time.Second)
	r.want(client, "the service is published", "reply[]", "StateChanged[1 "+success+"]", "reply[]", "StateChanged[2 "+success+"]")
	return group
}

const success = Name + ".Success"
