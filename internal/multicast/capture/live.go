package capture

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
)

const (
	// queueLength is how many packets can wait for a slow reader, before more are dropped.
	queueLength = 8192
	// bufferSize rides out a burst. The system may grant less.
	bufferSize = 4 << 20
	// surveyInterval is how often the interfaces are listed again.
	surveyInterval = 2 * time.Second
)

// ErrNoInterface means that there is nowhere to listen.
var ErrNoInterface = errors.New("no interface can be used")

// Listener hears the packets on some interfaces. It sends nothing but its membership of the groups.
//
// With the right to do so it taps the interfaces, and leaves port 5353 alone.
// Otherwise it binds to the groups' own addresses, at which no unicast arrives,
// so it can never take any from another program. RFC 6762 §15.1.
type Listener struct {
	filter  link.Filter
	warn    func(error)
	packets chan Packet
	dropped atomic.Uint64
	readers sync.WaitGroup

	tap     *tap // nil without the right
	names   atomic.Pointer[map[int]string]
	sockets map[path]io.Closer // nil where joining has failed
}

// path is one family on one interface.
type path struct {
	index  int
	name   string
	family link.Family
}

// Listen starts listening on the interfaces that hail would use, and on any that the filter names.
func Listen(filter link.Filter, warn func(error)) (*Listener, error) {
	l := &Listener{filter: filter, warn: warn, packets: make(chan Packet, queueLength), sockets: map[path]io.Closer{}}
	l.names.Store(&map[int]string{})
	l.tap = openTap()
	err := l.survey()
	if err == nil && len(l.Interfaces()) == 0 {
		err = ErrNoInterface
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	if l.tap != nil {
		l.readers.Go(func() { l.tap.read(l) })
	}
	return l, nil
}

// HearsUnicast reports whether the interfaces are tapped.
func (l *Listener) HearsUnicast() bool { return l.tap != nil }

// Interfaces are the names of those in use now.
func (l *Listener) Interfaces() []string { return slices.Sorted(maps.Values(*l.names.Load())) }

// Dropped is how many packets are known to have been lost because they came too fast.
func (l *Listener) Dropped() uint64 {
	if l.tap != nil {
		l.dropped.Add(l.tap.takeDropped())
	}
	return l.dropped.Load()
}

// Packets yields until ctx ends, and follows interfaces as they come and go.
func (l *Listener) Packets(ctx context.Context) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		ticker := time.NewTicker(surveyInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case p := <-l.packets:
				if !yield(p, nil) {
					return
				}
			case <-ticker.C:
				if err := l.survey(); err != nil {
					l.warn(err)
				}
			}
		}
	}
}

// Close must not be called during Packets.
func (l *Listener) Close() {
	for p := range l.sockets {
		l.leave(p)
	}
	if l.tap != nil {
		l.tap.Close()
	}
	l.readers.Wait()
}

func (l *Listener) deliver(p Packet) {
	p.Data = slices.Clone(p.Data)
	select {
	case l.packets <- p:
	default:
		l.dropped.Add(1)
	}
}

func (l *Listener) survey() error {
	findings, err := oslink.Survey(l.filter)
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	names, wanted := map[int]string{}, map[path]bool{}
	for _, f := range findings {
		if f.Verdict != oslink.Usable && (f.Verdict != oslink.NoAddress || !l.filter.Names(f.Name)) {
			continue
		}
		for _, family := range link.Families {
			p := path{f.Index, f.Name, family}
			if wanted[p] = true; l.join(p, f.Interface) || l.tap != nil {
				names[f.Index] = f.Name
			}
		}
	}
	for p := range l.sockets {
		if !wanted[p] {
			l.leave(p)
		}
	}
	l.names.Store(&names)
	return nil
}

// join is needed for a tap too, or the card and the switch would keep the group's packets away.
func (l *Listener) join(p path, ifc link.Interface) bool {
	socket, tried := l.sockets[p]
	if socket != nil {
		return true
	}
	socket, err := l.openGroup(p)
	speaksFamily := slices.ContainsFunc(ifc.Addresses, func(own netip.Prefix) bool { return link.FamilyOf(own.Addr()) == p.family })
	if l.sockets[p] = socket; err != nil && !tried && speaksFamily {
		l.warn(fmt.Errorf("cannot listen for %v on %s: %w", p.family, p.name, err))
	}
	return err == nil
}

func (l *Listener) leave(p path) {
	if socket := l.sockets[p]; socket != nil {
		socket.Close()
	}
	delete(l.sockets, p)
}
