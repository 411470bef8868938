// Package oslink carries Multicast DNS over the operating system's sockets.
//
// A notice from the system is only a hint: each one makes the transport read
// the whole state again, so a lost notice heals at the next.
package oslink

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/multicast/link"
)

const (
	// settleTime lets a burst of notices end before the state is read.
	settleTime = 30 * time.Millisecond
	retryTime  = 2 * time.Second
)

// Transport is a [link.Transport] on real sockets.
type Transport struct {
	log     *slog.Logger
	handler link.Handler
	sockets [len(link.Families)]*socket // nil for a family that the system lacks
	unbound [len(link.Families)]error   // why
	shared  bool
	hints   chan struct{}
	stop    context.CancelFunc
	tasks   sync.WaitGroup

	// Only refresh touches these.
	memberships map[path]*membership
	reported    []link.Interface

	mu     sync.Mutex
	filter link.Filter
	// breaks counts the times that each interface was seen to go down, however briefly.
	breaks  map[int]uint32
	names   map[int]string
	failing map[path]Fault // so that each fault is reported once
}

// path is one family on one interface.
type path struct {
	iface  int
	family link.Family
}

// failureFunc hears of a packet that could not be sent.
type failureFunc func(iface int, to netip.Addr, err error)

type membership struct {
	leave      func()
	connection uint32
}

// New returns a transport that has no sockets until it is started.
func New(filter link.Filter, log *slog.Logger) *Transport {
	return &Transport{
		log: log, filter: filter, hints: make(chan struct{}, 1), stop: func() {},
		memberships: map[path]*membership{}, breaks: map[int]uint32{}, failing: map[path]Fault{},
	}
}

// Start opens port 5353, beside any other program that has it. It fails only if neither family can be had.
func (t *Transport) Start(handler link.Handler) error {
	t.handler, t.shared = handler, portInUse()
	var faults []error
	for _, family := range link.Families {
		var err error
		if t.sockets[family], err = listen(family, t.shared, t.sendFailed); err != nil {
			t.unbound[family] = err
			faults = append(faults, fmt.Errorf("cannot open UDP port %d for %v: %w", link.Port, family, err))
		}
	}
	if len(faults) == len(link.Families) {
		return errors.Join(faults...)
	}
	for _, fault := range faults {
		t.log.Warn("carrying on with one IP version", "error", fault)
	}

	var ctx context.Context
	ctx, t.stop = context.WithCancel(context.Background())
	t.watchSystem(ctx)
	if err := t.refresh(); err != nil {
		return errors.Join(err, t.Close())
	}
	t.tasks.Go(func() { t.follow(ctx) })
	for _, s := range t.sockets {
		if s != nil {
			t.tasks.Go(func() { s.receive(handler.Receive) })
		}
	}
	return nil
}

// SetFilter changes the choice of interfaces.
func (t *Transport) SetFilter(filter link.Filter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.filter = filter
	t.hint()
}

// Send implements [link.Transport]. Calls must not overlap.
func (t *Transport) Send(datagrams []link.Datagram) {
	for _, s := range t.sockets {
		if s != nil {
			s.send(datagrams)
		}
	}
}

// Close implements [link.Transport].
func (t *Transport) Close() error {
	t.stop()
	var err error
	for _, s := range t.sockets {
		if s != nil {
			err = errors.Join(err, s.Close())
		}
	}
	t.tasks.Wait()
	for p, m := range t.memberships {
		m.leave()
		delete(t.memberships, p)
	}
	return err
}

func (t *Transport) hint() {
	select {
	case t.hints <- struct{}{}:
	default:
	}
}

func (t *Transport) noteBreak(iface int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.breaks[iface]++
}

func (t *Transport) follow(ctx context.Context) {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-t.hints:
			if due == nil {
				timer.Reset(settleTime)
				due = timer.C
			}
		case <-due:
			due = nil
			if err := t.refresh(); err != nil {
				t.log.Warn("cannot read the interfaces; will try again", "error", err)
				timer.Reset(retryTime)
				due = timer.C
			}
		}
	}
}

// poll stands in for notices where there are none.
func (t *Transport) poll(ctx context.Context) {
	const interval = 3 * time.Second
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			t.hint()
		}
	}
}

func (t *Transport) refresh() error {
	usable, err := t.usableInterfaces()
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	t.mu.Lock()
	wanted, excluded := map[path]uint32{}, t.filter.ExcludeFamilies
	t.mu.Unlock()
	for _, ifc := range usable {
		for _, prefix := range ifc.Addresses {
			if family := link.FamilyOf(prefix.Addr()); !excluded[family] {
				wanted[path{ifc.Index, family}] = ifc.Connection
			}
		}
	}
	for p, m := range t.memberships {
		if connection, ok := wanted[p]; !ok || connection != m.connection {
			m.leave()
			delete(t.memberships, p)
			t.recovered(p)
		}
	}
	for i := range usable {
		for _, family := range link.Families {
			if _, ok := wanted[path{usable[i].Index, family}]; ok {
				usable[i].Joined[family] = t.join(usable[i], family)
			}
		}
	}
	usable = slices.DeleteFunc(usable, func(ifc link.Interface) bool { return !slices.Contains(ifc.Joined[:], true) })
	if !reflect.DeepEqual(usable, t.reported) {
		t.reported = usable
		t.handler.SetInterfaces(usable)
	}
	return nil
}

func (t *Transport) usableInterfaces() ([]link.Interface, error) {
	t.mu.Lock()
	filter := t.filter
	t.mu.Unlock()
	findings, err := Survey(filter)
	if err != nil {
		return nil, err
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	usable, breaks := []link.Interface{}, map[int]uint32{}
	t.names = map[int]string{}
	for _, f := range findings {
		if f.Verdict == Usable {
			breaks[f.Index], t.names[f.Index] = t.breaks[f.Index], f.Name
			f.Connection += t.breaks[f.Index]
			f.PortShared = t.shared
			usable = append(usable, f.Interface)
		}
	}
	t.breaks = breaks
	maps.DeleteFunc(t.failing, func(p path, _ Fault) bool { return t.names[p.iface] == "" })
	return usable, nil
}

func (t *Transport) join(ifc link.Interface, family link.Family) bool {
	p := path{ifc.Index, family}
	if t.memberships[p] != nil || t.sockets[family] == nil {
		return t.memberships[p] != nil
	}
	leave, err := t.sockets[family].join(ifc.Index)
	if err != nil {
		t.reportOnce(p, Joining, "cannot join the Multicast DNS group", err)
		return false
	}
	t.memberships[p] = &membership{leave, ifc.Connection}
	t.recovered(p)
	return true
}

// sendFailed ignores a failed reply to one host, which says little about the path.
func (t *Transport) sendFailed(iface int, to netip.Addr, err error) {
	if to.IsMulticast() {
		t.reportOnce(path{iface, link.FamilyOf(to)}, Sending, "cannot send multicast; a firewall may forbid it, or a tunnel may need unicast discovery", err)
	}
}

func (t *Transport) reportOnce(p path, action Action, message string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, reported := t.failing[p]
	if t.failing[p] = (Fault{p.family, action, err, time.Now()}); !reported {
		t.log.Warn(message, "interface", t.names[p.iface], "family", p.family, "error", err)
	}
}

func (t *Transport) recovered(p path) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.failing, p)
}
