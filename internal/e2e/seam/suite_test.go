package seam

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
)

// rig is the host under test and a peer on its link. The host has one
// interface, with an IPv4 address and an IPv6 link-local one.
type rig struct {
	// transport and peerTransport each return one more program's.
	transport, peerTransport func() hail.Transport
	addAddress               func(netip.Prefix)
	setUp                    func(bool)
	// spare is an unused address in the link's IPv4 subnet.
	spare netip.Prefix
}

var stories = []struct {
	name string
	tell func(*testing.T, rig)
}{
	{"multicast reaches every program once", multicastReachesEveryone},
	{"unicast goes both ways", unicastGoesBothWays},
	{"the largest packet goes in fragments", largestPacketArrives},
	{"a packet that cannot go harms no other", badPacketsAreDropped},
	{"a reply comes from the address that was asked", sourceCanBeChosen},
	{"Close waits for the handler and spares other programs", closeWaitsAndSpares},
	{"nodes on one host find each other", nodesFindEachOther},
	{"the interface is reported as it goes and comes", interfaceGoesAndComes},
}

func conform(t *testing.T, r rig) {
	for _, story := range stories {
		t.Run(story.name, func(t *testing.T) { story.tell(t, r) })
	}
}

func multicastReachesEveryone(t *testing.T, r rig) {
	first, second, peer := start(t, r.transport()), start(t, r.transport()), start(t, r.peerTransport())
	if first.iface().PortShared || !second.iface().PortShared {
		t.Errorf("the first program is told %+v and the second %+v", first.iface(), second.iface())
	}
	for _, family := range link.Families {
		for _, sender := range []*program{first, peer} {
			sent := sender.send(family.Group(), 100)
			for _, hearer := range []*program{first, second, peer} {
				got := hearer.await(sent)
				if got.Interface != hearer.iface().Index || got.Source != sender.port(family) || got.Destination != family.Group() {
					t.Errorf("from %v to %v came as from %v to %v on %d", sender.port(family), family.Group(), got.Source, got.Destination, got.Interface)
				}
				hearer.await(sender.send(family.Group(), 100)) // any repeat would have come before this
				if copies := len(hearer.received(sent)); copies != 1 {
					t.Errorf("%v: %d copies came", family, copies)
				}
			}
		}
	}
}

func unicastGoesBothWays(t *testing.T, r rig) {
	host, peer := start(t, r.transport()), start(t, r.peerTransport())
	for _, family := range link.Families {
		for _, pair := range [][2]*program{{host, peer}, {peer, host}} {
			from, to := pair[0].port(family), pair[1].port(family)
			if got := pair[1].await(pair[0].send(to, 101)); got.Source != from || got.Destination != to {
				t.Errorf("from %v to %v came as from %v to %v", from, to, got.Source, got.Destination)
			}
		}
	}
}

func largestPacketArrives(t *testing.T, r rig) { // RFC 6762 §17
	host, peer := start(t, r.transport()), start(t, r.peerTransport())
	for _, family := range link.Families {
		size := link.MaxPacket - family.Overhead()
		peer.await(host.send(family.Group(), size))
		host.await(peer.send(family.Group(), size))
	}
}

func badPacketsAreDropped(t *testing.T, r rig) {
	host, peer := start(t, r.transport()), start(t, r.peerTransport())
	for _, family := range link.Families {
		astray := []byte("on an interface that has gone")
		host.Send(hail.Packet{Interface: 999, Destination: family.Group(), Data: astray})
		peer.await(host.send(family.Group(), 100))
		if got := peer.received(astray); len(got) > 0 {
			t.Errorf("it left by another interface: %v", got)
		}
	}
}

func sourceCanBeChosen(t *testing.T, r rig) { // RFC 6762 §6.7
	host, peer := start(t, r.transport()), start(t, r.peerTransport())
	r.addAddress(r.spare)
	eventually(t, "the new address is reported", func() bool { return slices.Contains(host.iface().Addresses, r.spare) })

	spare := netip.AddrPortFrom(r.spare.Addr(), link.Port)
	query := host.await(peer.send(spare, 100))
	reply := []byte("a reply")
	host.Send(hail.Packet{Interface: query.Interface, Source: query.Destination, Destination: query.Source, Data: bytes.Clone(reply)})
	if got := peer.await(reply); got.Source != spare {
		t.Errorf("%v was asked, and %v replied", spare, got.Source)
	}
}

func closeWaitsAndSpares(t *testing.T, r rig) {
	leaver, stayer, peer := start(t, r.transport()), start(t, r.transport()), start(t, r.peerTransport())
	entered, release, closed := leaver.holdHandler(), make(chan struct{}), make(chan struct{})
	peer.send(link.IPv4.Group(), 100)
	entered <- release
	go func() {
		leaver.close()
		close(closed)
	}()
	select {
	case <-closed:
		t.Error("Close returned while the handler was running")
	case <-time.After(50 * time.Millisecond): // a slow machine can only make this miss a fault
	}
	close(release)
	<-closed

	for _, family := range link.Families {
		sent := peer.send(family.Group(), 100)
		if stayer.await(sent); len(leaver.received(sent)) > 0 {
			t.Errorf("%v: the handler was called after Close", family)
		}
	}
}

func nodesFindEachOther(t *testing.T, r rig) {
	var nodes [2]*hail.Node
	for i := range nodes {
		var err error
		if nodes[i], err = hail.Open(t.Context(), hail.Config{Transport: r.transport(), Hostname: []string{"one", "two"}[i]}); err != nil {
			t.Fatal(err)
		}
		defer nodes[i].Close()
	}
	if _, err := nodes[0].Publish(t.Context(), hail.Service{Name: "Lab 2.1", Type: "_seam._tcp", Port: 631}); err != nil {
		t.Fatal(err)
	}
	found, err := nodes[1].Resolve(patiently(t), "Lab 2.1", "_seam._tcp")
	if err != nil || found.Host != "one.local." || found.Port != 631 || len(found.Addresses) == 0 {
		t.Errorf("found %+v, %v", found, err)
	}
}

func interfaceGoesAndComes(t *testing.T, r rig) {
	host, peer := start(t, r.transport()), start(t, r.peerTransport())
	r.setUp(false)
	eventually(t, "the interface is left out", func() bool { return host.iface().Index == 0 })
	r.setUp(true)
	host.awaitBothFamilies()
	for _, family := range link.Families {
		// A bridge takes a moment to forward again.
		var sent [][]byte
		eventually(t, "the group is heard again", func() bool {
			sent = append(sent, peer.send(family.Group(), 100))
			return slices.ContainsFunc(sent, func(data []byte) bool { return len(host.received(data)) > 0 })
		})
	}
}
