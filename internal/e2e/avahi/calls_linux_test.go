package avahi

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/introspect"

	"github.com/hail/hail/internal/lab"
)

const busName = "org.freedesktop.Avahi"

// Arguments with their D-Bus types.
const (
	unspec, inet, inet6 = int32(-1), int32(0), int32(1)
	noFlags             = uint32(0)
	classIN             = uint16(1)
	// cachedFlag depends on what was heard before, and is left out of comparisons.
	cachedFlag = uint32(1)
)

// caller makes calls and writes down what comes of them.
type caller struct {
	t       *testing.T
	conn    *dbus.Conn
	signals chan *dbus.Signal
	held    []*dbus.Signal
	notes   []string
}

func (m *machine) caller() *caller {
	c := &caller{t: m.t, conn: m.dialBus(), signals: make(chan *dbus.Signal, 1000)}
	c.conn.Signal(c.signals)
	return c
}

func (c *caller) try(path dbus.ObjectPath, method string, args ...any) ([]any, string) {
	call := c.conn.Object(busName, path).Call(busName+"."+method, 0, args...)
	if failure, ok := errors.AsType[dbus.Error](call.Err); ok {
		return nil, failure.Name
	}
	must(c.t, call.Err)
	return call.Body, "ok"
}

func (c *caller) call(path dbus.ObjectPath, method string, args ...any) {
	results, outcome := c.try(path, method, args...)
	if len(results) == 1 {
		if _, isPath := results[0].(dbus.ObjectPath); isPath {
			results = nil
		}
	}
	c.notes = append(c.notes, fmt.Sprintf("%s%.80v: %s %s", method, args, outcome, show(results)))
}

func show(values []any) string {
	if last := len(values) - 1; last > 0 {
		if flags, ok := values[last].(uint32); ok {
			values = append(values[:last:last], flags&^cachedFlag)
		}
	}
	return fmt.Sprintf("%v", values)
}

func (c *caller) create(method string, args ...any) dbus.ObjectPath {
	c.t.Helper()
	results, outcome := c.try("/", method, args...)
	if results == nil {
		c.t.Fatalf("%s: %s", method, outcome)
	}
	return results[0].(dbus.ObjectPath)
}

// await returns an object's signals up to the first that starts with last.
func (c *caller) await(path dbus.ObjectPath, last string) (texts []string) {
	c.t.Helper()
	for i := 0; ; i++ {
		if i == len(c.held) {
			select {
			case signal := <-c.signals:
				c.held = append(c.held, signal)
			case <-time.After(lab.Patience):
				c.t.Fatalf("%s sent %q and no %s", path, texts, last)
			}
		}
		if signal := c.held[i]; signal != nil && signal.Path == path {
			text := strings.TrimPrefix(signal.Name, busName+".") + show(signal.Body)
			if c.held[i], texts = nil, append(texts, text); strings.HasPrefix(text, last) {
				return texts
			}
		}
	}
}

func (c *caller) note(path dbus.ObjectPath, last string) {
	c.t.Helper()
	c.notes = append(c.notes, slices.Sorted(slices.Values(c.await(path, last)))...)
}

// describe notes the members of an object's interfaces, with the names and types of their arguments.
func (c *caller) describe(path dbus.ObjectPath) {
	c.t.Helper()
	node, err := introspect.Call(c.conn.Object(busName, path))
	must(c.t, err)
	var members []string
	for _, iface := range node.Interfaces {
		if !strings.HasPrefix(iface.Name, busName) {
			continue
		}
		for _, method := range iface.Methods {
			members = append(members, fmt.Sprint(iface.Name, " method ", method.Name, method.Args))
		}
		for _, signal := range iface.Signals {
			for i := range signal.Args {
				signal.Args[i].Direction = "" // a signal has only one
			}
			members = append(members, fmt.Sprint(iface.Name, " signal ", signal.Name, signal.Args))
		}
	}
	c.notes = append(c.notes, slices.Sorted(slices.Values(members))...)
}

func TestBusCallsGiveTheSameResults(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		compare(t, l, 200, func(m *machine) []string {
			c := m.caller()
			c.askTheServer()
			c.makeWrongLookups()
			c.makeWrongEntries()
			c.useGroups(m.caller())
			c.useLookups()
			return c.notes
		})
	})
}

func (c *caller) askTheServer() {
	c.describe("/")
	for _, server := range []string{"Server.", "Server2."} {
		for _, method := range []string{"GetVersionString", "GetAPIVersion", "GetHostName", "GetHostNameFqdn", "GetDomainName", "GetState"} {
			c.call("/", server+method)
		}
	}
	for _, name := range []string{"nas", "nas-2", "nas-09", "nas-99", "nas-", strings.Repeat("x", 63)} {
		c.call("/", "Server.GetAlternativeHostName", name)
	}
	for _, name := range []string{"Lab", "Lab #9", "Lab #0", "a #2 b", strings.Repeat("é", 31)} {
		c.call("/", "Server.GetAlternativeServiceName", name)
	}
	c.call("/", "Server.GetNetworkInterfaceNameByIndex", int32(1))
	c.call("/", "Server.GetNetworkInterfaceNameByIndex", int32(999))
	c.call("/", "Server.GetNetworkInterfaceIndexByName", "eth0")
	c.call("/", "Server.GetNetworkInterfaceIndexByName", "none0")
	c.call("/", "Server.NoSuchMethod")
}

func (c *caller) makeWrongLookups() {
	c.call("/", "Server.ServiceBrowserNew", int32(-2), unspec, "_ipp._tcp", "", noFlags)
	c.call("/", "Server.ServiceBrowserNew", unspec, int32(2), "_ipp._tcp", "", noFlags)
	c.call("/", "Server.ServiceBrowserNew", unspec, unspec, "ipp", "", noFlags)
	c.call("/", "Server.ServiceBrowserNew", unspec, unspec, "_ipp._tcp", "a..b", noFlags)
	c.call("/", "Server.ServiceBrowserNew", unspec, unspec, "_ipp._tcp", "", uint32(4))
	c.call("/", "Server.RecordBrowserNew", unspec, unspec, "h1.local", classIN, uint16(255), noFlags)
	c.call("/", "Server.RecordBrowserNew", unspec, unspec, "h1.local", classIN, uint16(1), uint32(3))
	c.call("/", "Server.HostNameResolverNew", unspec, unspec, "h1", unspec, noFlags)
	c.call("/", "Server.HostNameResolverNew", unspec, unspec, "192.0.2.1", unspec, noFlags)
	c.call("/", "Server.HostNameResolverNew", unspec, unspec, "h1.local", int32(7), noFlags)
	c.call("/", "Server.AddressResolverNew", unspec, unspec, "h1.local", noFlags)
	c.call("/", "Server.ServiceResolverNew", unspec, unspec, "x", "_ipp._sctp", "", unspec, noFlags)
	c.call("/", "Server.ServiceResolverNew", unspec, unspec, strings.Repeat("x", 64), "_ipp._tcp", "", unspec, noFlags)
}

func (c *caller) addService(group dbus.ObjectPath, flags uint32, name, kind, host string, port uint16, txt ...[]byte) {
	c.call(group, "EntryGroup.AddService", unspec, unspec, flags, name, kind, "", host, port, txt)
}

func (c *caller) addRecord(group dbus.ObjectPath, flags uint32, name string, class, kind uint16, ttl uint32, data string) {
	c.call(group, "EntryGroup.AddRecord", unspec, unspec, flags, name, class, kind, ttl, []byte(data))
}

func (c *caller) makeWrongEntries() {
	group := c.create("Server.EntryGroupNew")
	c.describe(group)
	c.call(group, "EntryGroup.Commit")
	c.addService(group, 0, "", "_http._tcp", "", 80)
	c.addService(group, 0, "x", "_http", "", 80)
	c.addService(group, 0, "x", "_http._tcp", "single", 80)
	c.addService(group, 1, "x", "_http._tcp", "", 80)
	c.addService(group, 128, "x", "_http._tcp", "", 80)
	c.addService(group, 0, "x", "_http._tcp", "", 80, make([]byte, 256))
	c.call(group, "EntryGroup.AddServiceSubtype", unspec, unspec, noFlags, "x", "_http._tcp", "", "_admin")
	c.call(group, "EntryGroup.UpdateServiceTxt", unspec, unspec, noFlags, "x", "_http._tcp", "", [][]byte{})
	c.call(group, "EntryGroup.AddAddress", unspec, unspec, noFlags, "x.local", "nowhere")
	c.call(group, "EntryGroup.AddAddress", unspec, unspec, noFlags, "x", "192.0.2.1")
	c.addRecord(group, 0, "x.local", 1, 1, 0, "abcd")
	c.addRecord(group, 0, "x.local", 1, 1, 60, "abc")
	c.addRecord(group, 0, "x.local", 3, 10, 60, "abc")
	c.addRecord(group, 0, "x.local", 1, 255, 60, "abc")
	c.addRecord(group, 0, "x.local", 1, 252, 60, "abc")
	c.addRecord(group, 0, "x..local", 1, 10, 60, "abc")
	c.addRecord(group, 16, "x.local", 1, 10, 60, "abc")
	c.addRecord(group, 64, "x.local", 1, 10, 60, "abc")
	c.call(group, "EntryGroup.IsEmpty")
	c.call(group, "EntryGroup.Free")
}

func (c *caller) useGroups(stranger *caller) {
	group := c.create("Server.EntryGroupNew")
	c.addService(group, 0, "Peer Printer", "_ipp._tcp", "", 9100)
	c.call(group, "EntryGroup.Commit")
	c.note(group, "EntryGroup.StateChanged[3")
	c.call(group, "EntryGroup.IsEmpty")
	c.call(group, "EntryGroup.Reset")
	c.note(group, "EntryGroup.StateChanged[0")

	c.addService(group, 0, "Mine", "_mine._tcp", "", 1, []byte("v=1"), []byte{'b', '=', 0, 0xff})
	c.addService(group, 0, "Mine", "_mine._tcp", "", 2)
	c.addRecord(group, 0, "b._dns-sd._udp.local", 1, 12, 60, "\x07example\x03com\x00")
	c.addRecord(group, 1, "note.local", 1, 16, 60, "\x03one")
	c.addRecord(group, 1, "note.local", 1, 16, 60, "\x03two")
	c.call(group, "EntryGroup.Commit")
	c.note(group, "EntryGroup.StateChanged[2")
	c.call(group, "EntryGroup.Commit")
	c.addService(group, 0, "Late", "_mine._tcp", "", 1)
	c.call(group, "EntryGroup.GetState")
	stranger.call(group, "EntryGroup.Free")
	c.notes = append(c.notes, stranger.notes...)

	resolver := c.create("Server.ServiceResolverNew", unspec, inet, "Mine", "_mine._tcp", "local", inet, noFlags)
	c.describe(resolver)
	c.note(resolver, "ServiceResolver.Found")
	c.call(group, "EntryGroup.UpdateServiceTxt", unspec, unspec, noFlags, "Mine", "_mine._tcp", "", [][]byte{[]byte("v=2")})
	c.note(resolver, "ServiceResolver.Found")
}

func (c *caller) useLookups() {
	lookups := []struct {
		kind, last string
		args       []any
	}{
		{"DomainBrowser", "AllForNow", []any{unspec, unspec, "", int32(0), noFlags}},
		{"ServiceTypeBrowser", "AllForNow", []any{unspec, inet, "local", noFlags}},
		{"ServiceBrowser", "AllForNow", []any{unspec, unspec, "_mine._tcp", "", noFlags}},
		{"ServiceBrowser", "AllForNow", []any{unspec, inet6, "_ipp._tcp.", "local.", noFlags}},
		{"RecordBrowser", "AllForNow", []any{unspec, inet, "note.local", classIN, uint16(16), noFlags}},
		{"RecordBrowser", "AllForNow", []any{unspec, unspec, `Peer\032Printer._ipp._tcp.local`, classIN, uint16(33), noFlags}},
		{"HostNameResolver", "Found", []any{unspec, inet6, "h1.local", inet6, noFlags}},
		{"AddressResolver", "Found", []any{unspec, inet, "198.51.100.1", noFlags}},
		{"ServiceResolver", "Found", []any{unspec, inet, "Router", "_http._tcp", "", inet, uint32(12)}},
	}
	var paths []dbus.ObjectPath
	for _, lookup := range lookups {
		path := c.create("Server2."+lookup.kind+"Prepare", lookup.args...)
		c.describe(path)
		c.call(path, lookup.kind+".Start")
		paths = append(paths, path)
	}
	for i, lookup := range lookups {
		c.note(paths[i], lookup.kind+"."+lookup.last)
		c.call(paths[i], lookup.kind+".Free")
	}
	c.call("/", "Server.ResolveHostName", unspec, inet, "h1.local", inet, noFlags)
	c.call("/", "Server2.ResolveAddress", unspec, inet6, "2001:db8::1", noFlags)
	c.call("/", "Server.ResolveService", unspec, inet, "Peer Printer", "_ipp._tcp", "local", inet, noFlags)
	c.call("/", "Server.ResolveService", unspec, inet, "Router", "_http._tcp", "local", inet, noFlags)
}
