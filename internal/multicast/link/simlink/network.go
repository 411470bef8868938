// Package simlink simulates links with loss, delay, duplication and partitions.
//
// It keeps time with package time and starts no lasting goroutine, so inside a
// testing/synctest bubble hours pass at once, and a seed decides every packet's fate.
package simlink

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/schedule"
)

// Faults is what a network does to the packets between two hosts.
type Faults struct {
	// Loss is the chance that one receiver misses a packet.
	Loss float64
	// Duplication is the chance that a packet is carried twice.
	Duplication float64
	// A packet takes Delay and up to Jitter more, so jitter reorders packets.
	Delay, Jitter time.Duration
}

// Network is one link.
type Network struct {
	seed  uint64
	start time.Time

	// delivering keeps deliveries in order. Handlers run under it and not under mu, so they can send.
	delivering sync.Mutex

	mu       sync.Mutex
	faults   Faults
	ports    []*Port
	taps     []func(link.Datagram)
	inFlight schedule.Queue
	arrived  []arrival
	alarm    *time.Timer
}

type arrival struct {
	to       *Port
	datagram link.Datagram
}

// NewNetwork returns a sound link that carries a packet in a millisecond.
func NewNetwork(seed uint64) *Network {
	n := &Network{seed: seed, start: time.Now(), faults: Faults{Delay: time.Millisecond}}
	n.alarm = time.AfterFunc(time.Hour, n.deliver)
	n.alarm.Stop()
	return n
}

// SetFaults applies to the packets that are sent from now on.
func (n *Network) SetFaults(faults Faults) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.faults = faults
}

// Partition cuts the link in two, with these hosts on one side and the rest on
// the other. With no hosts it heals the link.
func (n *Network) Partition(side ...*Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, port := range n.ports {
		port.apart = slices.Contains(side, port.host)
	}
}

// Tap shows f every packet as it is sent. It must not call the network.
func (n *Network) Tap(f func(link.Datagram)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.taps = append(n.taps, f)
}

// AddHost plugs in a new host by its interface eth0. The kth port of a network
// has the addresses 198.18.0.k/15 and fe80::k/64.
func (n *Network) AddHost() *Host {
	h := &Host{}
	h.Plug(n, "eth0")
	return h
}

func (n *Network) addPort(p *Port) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ports = append(n.ports, p)
	k := len(n.ports)
	p.rng = rand.New(rand.NewPCG(n.seed, uint64(k)))
	p.facts.Addresses = []netip.Prefix{
		netip.MustParsePrefix(fmt.Sprintf("198.18.%d.%d/15", k>>8, k&0xff)),
		netip.MustParsePrefix(fmt.Sprintf("fe80::%x/64", k)),
	}
}

// send draws from the sender's own random source, so that hosts which act at
// one instant cannot change each other's luck.
func (n *Network) send(from *Port, d link.Datagram) {
	n.mu.Lock()
	defer n.mu.Unlock()
	own, ok := from.address(link.FamilyOf(d.Destination.Addr()))
	if !ok || from.down {
		return
	}
	if !d.Source.IsValid() {
		d.Source = netip.AddrPortFrom(own, link.Port)
	}
	d.Data = slices.Clone(d.Data)
	for _, tap := range n.taps {
		tap(d)
	}
	if from.accepts(d.Destination.Addr()) {
		n.carry(0, []arrival{{from, d}})
	}
	copies := 1
	if from.rng.Float64() < n.faults.Duplication {
		copies++
	}
	for range copies {
		var arrivals []arrival
		for _, to := range n.ports {
			if to != from && to.apart == from.apart && to.accepts(d.Destination.Addr()) && from.rng.Float64() >= n.faults.Loss {
				arrivals = append(arrivals, arrival{to, d})
			}
		}
		n.carry(n.faults.Delay+time.Duration(from.rng.Int64N(int64(n.faults.Jitter)+1)), arrivals)
	}
}

func (n *Network) now() schedule.Instant { return schedule.Instant(time.Since(n.start)) }

func (n *Network) carry(delay time.Duration, arrivals []arrival) {
	n.inFlight.Set(&schedule.Timer{Func: func() { n.arrived = append(n.arrived, arrivals...) }}, n.now().Add(delay))
	n.setAlarm()
}

func (n *Network) setAlarm() {
	if next := n.inFlight.Next(); next != schedule.Never {
		n.alarm.Reset(loop.Positive(next.Sub(n.now())))
	}
}

func (n *Network) deliver() {
	n.delivering.Lock()
	defer n.delivering.Unlock()
	n.mu.Lock()
	n.inFlight.Run(n.now())
	arrived := n.arrived
	n.arrived = nil
	n.setAlarm()
	n.mu.Unlock()

	for _, a := range arrived {
		a.datagram.Interface = a.to.index
		a.to.host.receive(a.datagram)
	}
}
