package ipcserver

import (
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/fuzzscript"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/wire"
)

// FuzzClients drives a daemon with any order of requests, sound and damaged,
// from clients that stall and vanish, beside a rival host and a jumping clock.
func FuzzClients(f *testing.F) {
	for seed := range uint64(8) {
		f.Add(fuzzscript.Seeded(seed, 800))
	}
	f.Fuzz(func(t *testing.T, script []byte) { runOrdeal(t, script[:min(len(script), 4000)]) })
}

func TestAnyClientsKeepTheInvariants(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { runOrdeal(t, fuzzscript.Seeded(seed, 3000)) })
	}
}

// ordeal is a daemon, its clients, and the script that drives them.
type ordeal struct {
	*fuzzscript.Script
	t       *testing.T
	host    *simlink.Host
	server  *Server
	rival   *discovery.Stack
	rivalry discovery.Operations
	clients [3]*scriptedClient
}

var ordealLimits = Limits{OperationsPerUser: 24, QueuedBytes: 20 << 10}

func runOrdeal(t *testing.T, script []byte) {
	synctest.Test(t, func(t *testing.T) {
		network := simlink.NewNetwork(1)
		o := &ordeal{Script: fuzzscript.New(script), t: t, host: network.AddHost()}
		stack := o.startStack(o.host, "host")
		defer stack.Close()
		o.rival = o.startStack(network.AddHost(), "rival")
		defer o.rival.Close()
		o.server = New(stack, slog.New(slog.DiscardHandler))
		defer o.server.Close()
		o.server.SetLimits(ordealLimits)
		defer o.hangUpAll()

		actions := append(slices.Repeat([]func(){o.request}, 12), o.wait, o.wait, o.wait, o.disturb, o.contest, o.misbehave)
		for !o.Done() {
			fuzzscript.Pick(o.Script, actions...)()
			o.check()
		}
		o.windDown()
	})
}

func (o *ordeal) startStack(host *simlink.Host, name string) *discovery.Stack {
	stack, err := discovery.NewStack(discovery.Config{
		Settings: discovery.Settings{Hostname: name}, Transport: host.Transport(), Rand: rand.New(rand.NewPCG(1, uint64(len(name)))),
	})
	if err != nil {
		o.t.Fatal(err)
	}
	return stack
}

func (o *ordeal) client() *scriptedClient {
	c := &o.clients[o.Below(len(o.clients))]
	if *c == nil || (*c).closed {
		near, far := net.Pipe()
		o.server.ServeConn(far)
		*c = &scriptedClient{t: o.t, conn: near, started: map[ipc.Context]bool{}}
		if !o.OneIn(3) {
			(*c).send(ipc.Request{Header: ipc.Header{Op: ipc.OpConnection}})
		}
	}
	return *c
}

func (o *ordeal) request() {
	c := o.client()
	c.send(o.anyRequest(c))
}

func (o *ordeal) anyRequest(c *scriptedClient) ipc.Request {
	s := o.Script
	r := ipc.Request{Port: fuzzscript.Pick[uint16](s, 80, 81, 0), Property: ipc.PropertyVersion}
	r.Op = fuzzscript.Pick(s,
		ipc.OpRegisterService, ipc.OpRegisterService, ipc.OpRegisterRecord, ipc.OpRegisterRecord, ipc.OpAddRecord, ipc.OpUpdateRecord,
		ipc.OpRemoveRecord, ipc.OpCancel, ipc.OpCancel, ipc.OpBrowse, ipc.OpResolve, ipc.OpQuery, ipc.OpAddressLookup, ipc.Op(o.Below(22)))
	r.Context[0], r.RecordIndex = byte(o.Below(3)), fuzzscript.Pick[uint32](s, 0, 1, ipc.PrimaryTXT)
	if c.busy { // a pipe has no second socket for the status
		r.Options = ipc.NoStatus
	}
	r.Flags = fuzzscript.Pick(s, ipc.FlagUnique, ipc.FlagShared, ipc.FlagKnownUnique) |
		fuzzscript.Pick(s, 0, ipc.FlagNoAutoRename, ipc.FlagTimeout, ipc.FlagReturnIntermediates, ipc.FlagThresholdOne, 1<<o.Below(32))
	r.Interface = fuzzscript.Pick(s, 0, 0, 0, 0, 2, ipc.InterfaceLocalOnly, ipc.InterfaceLocalOnly, ipc.InterfaceP2P, ipc.InterfaceBLE)
	r.Instance = fuzzscript.Pick(s, "one", "one", "ONE", "", strings.Repeat("é", 40))
	r.RegType = fuzzscript.Pick(s, "_x._tcp", "_x._tcp", "_x._tcp", "_x._tcp,_sub", "_services._dns-sd._udp", "x")
	r.Domain = fuzzscript.Pick(s, "local.", "local.", "local.", "", "example.org")
	r.Host = fuzzscript.Pick(s, "", "", "alias.local")
	r.Protocol = fuzzscript.Pick(s, 0, ipc.ProtocolIPv4, ipc.ProtocolUDP)
	r.Record = o.anyRecord()
	if o.OneIn(4) {
		r.Options |= ipc.TrailingTLVs
		r.TLVs = []ipc.TLV{{Type: ipc.TLVAge, Value: string([]byte{0, 0, 0, byte(o.Below(100))})}, {Type: ipc.TLVHostKey, Value: "key1"}}
	}
	return r
}

func (o *ordeal) anyRecord() ipc.Record {
	name := func() string {
		return fuzzscript.Pick(o.Script, "host.local", "rival.local", "alias.local", "one._x._tcp.local", "_x._tcp.local")
	}
	target := wire.MustParseName(name())
	r := fuzzscript.Pick(o.Script,
		ipc.Record{Type: wire.TypeTXT, Data: "\x03k=v"}, ipc.Record{Type: wire.TypeTXT},
		ipc.Record{Type: wire.TypeTXT, Data: wire.Data(strings.Repeat("\x01k", fuzzscript.Pick(o.Script, 1, 4000, 4440, 5000)))},
		ipc.Record{Type: wire.TypeA, Data: "\xc0\x00\x02\x01"}, ipc.Record{Type: wire.TypeANY},
		ipc.Record{Type: wire.TypeCNAME, Data: wire.NameData(target)}, ipc.Record{Type: wire.TypePTR, Data: wire.NameData(target)},
		ipc.Record{Type: wire.TypeSRV, Data: wire.SRV{Port: 1, Target: target}.Data()})
	r.Name, r.Class, r.TTL = name(), wire.ClassIN, fuzzscript.Pick[uint32](o.Script, 0, 0, 1, 1<<32-1)
	return r
}

func (o *ordeal) misbehave() {
	switch c := o.client(); o.Below(3) {
	case 0:
		c.hangUp()
	case 1:
		c.stalled = !c.stalled
	case 2:
		message, _ := o.anyRequest(c).Append(nil) // every field is within its bounds
		c.confused = true
		c.write(o.Damage(message))
	}
}

func (o *ordeal) wait() {
	time.Sleep(fuzzscript.Pick(o.Script, 100*time.Millisecond, time.Second, time.Second, 6*time.Second, stallTime+time.Second))
}

func (o *ordeal) disturb() {
	switch port := o.host.Port(); o.Below(4) {
	case 0:
		o.host.Resume(fuzzscript.Pick(o.Script, 2*time.Second, 3*time.Hour))
	case 1:
		port.SetAddresses("198.18.0." + strconv.Itoa(10+o.Below(2)) + "/15")
	default:
		port.SetUp(!o.OneIn(3))
	}
}

// contest has the other host take one of the clients' names without asking, or give them all back.
func (o *ordeal) contest() {
	r, giveBack := o.anyRecord(), o.OneIn(3)
	record := wire.Record{Name: wire.MustParseName(r.Name), Type: r.Type, Class: r.Class, Data: r.Data, CacheFlush: true}
	o.rival.Loop().Do(func() {
		if giveBack {
			o.rivalry.Stop()
		} else if held, err := o.rival.Publish(discovery.Record{Record: record, KnownUnique: true}, func(discovery.Status) {}); err == nil {
			o.rivalry = append(o.rivalry, held)
		}
	})
}

func (o *ordeal) check() {
	synctest.Wait()
	for _, c := range o.clients {
		if c != nil {
			c.drain()
		}
	}
	var err error
	o.server.loop.Do(func() { err = o.server.audit() })
	if err != nil {
		o.t.Fatal(err)
	}
}

func (o *ordeal) hangUpAll() {
	for _, c := range o.clients {
		if c != nil {
			c.hangUp()
		}
	}
}

// windDown shows that nothing outlives its client, and that the next client is served as if it were the first.
func (o *ordeal) windDown() {
	o.hangUpAll()
	o.rival.Loop().Do(o.rivalry.Stop)
	o.host.Port().SetUp(true)
	time.Sleep(30 * time.Second)

	var left []wire.Record
	users, stamps := 0, 0
	o.server.loop.Do(func() {
		users, stamps = len(o.server.users), len(o.server.stamps)
		for _, name := range []string{"alias.local", "one._x._tcp.local", "_x._tcp.local", "_services._dns-sd._udp.local"} {
			everything := wire.Question{Name: wire.MustParseName(name), Type: wire.TypeANY, Class: wire.ClassANY}
			o.server.stack.Watch(discovery.Query{Question: everything, Interface: discovery.LocalOnly}, func(a discovery.Answer) {
				left = append(left, a.Record)
			})
		}
	})
	if users+stamps+len(left) > 0 {
		o.t.Fatalf("%d users, %d stamps and the records %v outlive the clients", users, stamps, left)
	}

	c := o.client()
	r := ipc.Request{Header: ipc.Header{Op: ipc.OpRegisterService, Options: ipc.NoStatus}, Port: 80}
	r.Instance, r.RegType = "honest", "_y._tcp"
	c.send(r)
	time.Sleep(30 * time.Second)
	o.check()
	if c.last.Op != ipc.ReplyServiceRegistered || c.last.Code != ipc.OK || c.last.Instance != "honest" {
		o.t.Fatalf("an honest client was last told %+v", c.last)
	}
}
