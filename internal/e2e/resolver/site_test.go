package resolver_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/portmap"
	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/update"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// The tests in files without _linux need no peer: they run whole stacks and
// hail's own server in synthetic time, on a link and sockets in memory.

var (
	name       = wire.MustParseName
	quiet      = slog.New(slog.DiscardHandler)
	siteServer = transport.Server{Addr: netip.MustParseAddrPort("192.0.2.53:53"), Protocol: transport.TCP}
	siteKey    = &tsig.Key{Name: name("k"), Algorithm: tsig.SHA256, Secret: []byte("a secret of a fair length")}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site is one link and one DNS server.
type site struct {
	t       *testing.T
	link    *simlink.Network
	zones   *authority.Authority
	server  *dnsserver.Server
	down    atomic.Bool
	updates atomic.Int32

	mu    sync.Mutex
	asked []string
	pushPort
}

func simulate(t *testing.T, zones map[string]string, body func(*site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &site{t: t, link: simlink.NewNetwork(1)}
		s.start(zones)
		body(s)
	})
}

func (s *site) start(zones map[string]string) {
	state := must(store.OpenDir(s.t.TempDir()))
	config := dnsserver.DefaultConfig()
	config.Keys = tsig.NewKeyring(siteKey)
	s.zones, s.server = authority.New(state, quiet), dnsserver.New(s, config, quiet)
	s.t.Cleanup(func() {
		s.server.Close()
		s.zones.Close()
		state.Close()
	})
	s.load(zones)
	s.zones.Start()
}

// load gives a zone an SOA, and lets the key update it, unless it has one.
// TTLs are 100 s, and denials last 20.
func (s *site) load(zones map[string]string) {
	s.t.Helper()
	config := authority.DefaultConfig()
	for origin, text := range zones {
		var rules authority.Rules
		if !strings.Contains(text, "SOA") {
			rules = authority.Rules{{Key: siteKey}}
			text = fmt.Sprintf("$TTL 100\n@ SOA ns admin %d 1h 1h 1h 20\n@ NS ns\nns A 192.0.2.53\n%s", time.Now().Unix(), text)
		}
		config.Zones = append(config.Zones, authority.ZoneConfig{
			Source: zonefile.Source{File: origin, Text: text, Origin: new(name(origin))}, AllowUpdate: rules,
		})
	}
	if err := s.zones.Configure(config); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) ServeDNS(x *dnsserver.Exchange) {
	if x.Request.Flags.Opcode() == wire.OpcodeUpdate {
		s.updates.Add(1)
	}
	s.mu.Lock()
	s.asked = append(s.asked, x.Question().Name.String())
	s.mu.Unlock()
	if s.down.Load() {
		x.Fail(wire.RCodeServFail)
	} else {
		s.zones.ServeDNS(x)
	}
}

func (s *site) takeAsked() (asked []string) {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	asked, s.asked = s.asked, nil
	return asked
}

func (s *site) dial(_ context.Context, _ string, addr netip.AddrPort) (net.Conn, error) {
	if addr == pushAddress {
		return s.dialPush()
	}
	if addr != siteServer.Addr {
		return nil, memnet.ErrRefused
	}
	client, server := net.Pipe()
	s.server.ServeConn(server, netip.MustParseAddrPort("198.18.0.1:4000"), nil)
	return client, nil
}

// want checks the server's own records for "NAME TYPE".
func (s *site) want(question string, want ...string) {
	s.t.Helper()
	synctest.Wait()
	owner, kind, _ := strings.Cut(question, " ")
	q := wire.Question{Name: name(owner), Class: wire.ClassIN}
	q.Type, _ = rrtext.ParseType(kind)
	client := transport.Client{Dial: s.dial}
	var got []string
	for _, r := range must(client.Once(s.t.Context(), transport.Request{Server: siteServer, Message: resolver.NewQuery(q, false)})).Answers {
		got = append(got, r.DataText())
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		s.t.Errorf("the server has %s %q, want %q", question, got, want)
	}
}

// machine is a host with a daemon, and a node that uses it.
type machine struct {
	*node.Node
	t        *testing.T
	host     *simlink.Host
	stack    *discovery.Stack
	settings discovery.Settings
	daemon   *ipcserver.Server
	// severed cuts it off from the server.
	severed atomic.Bool
}

// add starts a machine that may update test., with a lease of 1000 s.
func (s *site) add(hostname string, edits ...func(*discovery.UnicastSettings)) *machine {
	return s.addBehind(nil, hostname, edits...)
}

func (s *site) addBehind(router portmap.Network, hostname string, edits ...func(*discovery.UnicastSettings)) *machine {
	m := &machine{t: s.t, host: s.link.AddHost()}
	unicast := &discovery.UnicastSettings{
		Domains: []discovery.Domain{{Domain: update.Domain{Name: name("test"), Key: siteKey, Lease: 1000 * time.Second}}},
		Resolver: resolver.Config{Servers: []transport.Server{siteServer}, Dial: func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
			if m.severed.Load() {
				return nil, memnet.ErrRefused
			}
			return s.dial(ctx, network, addr)
		}},
	}
	for _, edit := range edits {
		edit(unicast)
	}
	m.settings = discovery.Settings{Hostname: hostname, Unicast: unicast}
	m.stack = must(discovery.NewStack(discovery.Config{Settings: m.settings, Transport: m.host.Transport(), Router: router}))
	m.daemon = ipcserver.New(m.stack, quiet)
	m.Node = node.New(must(ipcclient.Connect(s.t.Context(), m.dial, quiet)))
	s.t.Cleanup(m.shutDown)
	time.Sleep(3 * time.Second) // it claims its name on the link
	return m
}

func (m *machine) dial(context.Context) (*ipcclient.Conn, error) {
	ours, theirs := net.Pipe()
	m.daemon.ServeConn(theirs)
	return ipcclient.NewConn(ours), nil
}

func (m *machine) shutDown() {
	m.Close()
	m.daemon.Close()
	m.stack.Close()
}

// feed collects lines of news.
type feed struct {
	t     *testing.T
	lines chan string
}

func newFeed(t *testing.T) feed { return feed{t, make(chan string, 1000)} }

// after lets time pass, and checks the news of that time, in any order.
func (f feed) after(wait time.Duration, want ...string) {
	f.t.Helper()
	time.Sleep(wait)
	synctest.Wait()
	var got []string
	for len(f.lines) > 0 {
		got = append(got, <-f.lines)
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		f.t.Errorf("got  %q\nwant %q", got, want)
	}
}

func (m *machine) browse(types ...discovery.Type) feed {
	f := newFeed(m.t)
	go func() {
		for event, err := range m.Browse(m.t.Context(), types) {
			if err != nil {
				f.lines <- err.Error()
				return
			}
			in := event.Value
			f.lines <- fmt.Sprintf("%v %s %v:%d %v %v", event.Change, in.Label(), in.SRV.Target, in.SRV.Port, in.Addresses, discovery.TXTStrings(in.TXT))
		}
	}()
	return f
}

// request makes a request as Apple's library would. Each reply reads "FLAGS [CODE] what it is about".
func (m *machine) request(op ipc.Op, r ipc.Request) (feed, *ipcclient.Conn) {
	m.t.Helper()
	f, conn := newFeed(m.t), must(m.dial(m.t.Context()))
	m.t.Cleanup(func() { conn.Close() })
	r.Op = op
	if err := conn.Call(m.t.Context(), r); err != nil {
		m.t.Fatal(err)
	}
	go func() {
		for reply, err := conn.Read(); err == nil; reply, err = conn.Read() {
			f.lines <- describe(reply)
		}
	}()
	return f, conn
}

func (m *machine) ask(op ipc.Op, flags ipc.Flags, text string) feed {
	m.t.Helper()
	f, _ := m.request(op, ipc.Request{Flags: flags, Protocol: ipc.ProtocolIPv4, Record: ipc.Record{Name: text, Type: wire.TypeA, Class: wire.ClassIN}})
	return f
}

func describe(r ipc.Reply) string {
	words := []string{fmt.Sprintf("%x", r.Flags&^(ipc.FlagMoreComing|ipc.FlagAnsweredFromCache)), "", r.Instance, r.Domain, r.Name}
	if r.Code != ipc.OK {
		words[1], _, _ = strings.Cut(r.Code.Error(), " ")
	}
	if r.Data != "" {
		words = append(words, wire.Record{Type: r.Type, Data: r.Data}.DataText())
	}
	if r.Op == ipc.ReplyPortMapping {
		words = append(words, fmt.Sprint(netip.AddrFrom4(r.ExternalAddress), " ", r.Port, " ", r.ExternalPort, " ", r.TTL))
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}
