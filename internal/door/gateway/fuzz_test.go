package gateway

import (
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

// FuzzLink asks the proxy about each name in any packet from the link. The reply must be
// sound, and hold no name in local., no link-local address and no TTL over the cap.
func FuzzLink(f *testing.F) {
	for _, lines := range [][]string{
		printer("Lab", "lab", "198.18.0.7", "fe80::7"),
		{"a 120 CNAME b", "b 120 CNAME a", "x._a._tcp 120 SRV 0 0 1 a", "_a._tcp 120 PTR x._a._tcp"},
		{"a 120 NSEC a A", "a 120 RP b c", "x._a._tcp 120 CNAME y._a._tcp", "y._a._tcp 120 PTR y._a._tcp", "y._a._tcp 120 SRV 0 0 1 ."},
	} {
		m := &wire.Message{Flags: wire.FlagQR | wire.FlagAA}
		for _, line := range lines {
			m.Answers = append(m.Answers, simtest.Record(f, line))
		}
		packet, _ := m.Append(nil, wire.Multicast)
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		heard, _ := wire.Parse(packet, wire.Multicast)
		if heard == nil {
			return
		}
		config := proxy()
		config.NoForwarding = true
		run(t, config, func(t *testing.T, r *rig) {
			r.SendRaw(packet)
			simtest.Pass(time.Second)
			for _, record := range heard.Records() {
				if owner, ok := record.Name.Move(discovery.LocalDomain, config.Links[0].Domain); ok {
					for _, kind := range []wire.Type{record.Type, wire.TypeA, wire.TypeANY, wire.TypeNSEC} {
						r.checkReply(t, wire.Question{Name: owner, Type: kind, Class: wire.ClassIN})
					}
				}
			}
		})
	})
}

func (r *rig) checkReply(t *testing.T, q wire.Question) {
	conn := dnstest.Connect(r.server, "udp", "::1")
	defer conn.Close()
	packet, _ := (&wire.Message{Questions: []wire.Question{q}}).Append(nil, wire.Unicast)
	if _, err := conn.Write(packet); err != nil {
		t.Fatal(err)
	}
	packet = make([]byte, wire.MaxMessage)
	size, _ := conn.Read(packet)
	reply, err := wire.Parse(packet[:size], wire.Unicast)
	if err != nil {
		t.Fatalf("%v: %v", q, err)
	}
	for _, record := range reply.Records() {
		_, isOutside := record.MapNames(func(name wire.Name) (wire.Name, bool) { return name, !name.Within(discovery.LocalDomain) })
		addr, _ := record.Addr()
		if !isOutside || record.Name.Within(discovery.LocalDomain) || addr.IsLinkLocalUnicast() || record.TTL > maxTTL || record.Class != wire.ClassIN {
			t.Errorf("%v gives %v", q, record)
		}
	}
}
