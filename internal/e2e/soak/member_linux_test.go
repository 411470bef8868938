package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/lab"
)

const serviceType = "_soak._tcp"

// member is a host, its daemon, and one client that browses and publishes for the whole soak.
type member struct {
	*lab.Host
	t        *testing.T
	lab      *lab.Lab
	stateDir string
	// Half of the daemons are never killed, so that a leak has time to show.
	mortal   bool
	daemon   *lab.Process
	baseline footprint
	node     *hail.Node
	services []*service
	tasks    sync.WaitGroup

	mu   sync.Mutex
	seen map[string]string
}

func newMember(t *testing.T, l *lab.Lab, k int) *member {
	m := &member{Host: l.Host(lab.DualStack), t: t, lab: l, stateDir: t.TempDir(), mortal: k%2 == 1, seen: map[string]string{}}
	m.startDaemon()
	var err error
	if m.node, err = hail.Open(t.Context(), hail.Config{Socket: m.Socket}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		m.node.Close()
		m.tasks.Wait()
	})
	m.tasks.Go(m.browse)
	return m
}

func (m *member) startDaemon() {
	m.daemon = m.Start(os.Args[0], "daemon", "--state-dir", m.stateDir, "--config", os.DevNull)
	m.daemon.Stderr.Await("msg=listening")
}

func (m *member) stop() {
	if result := m.daemon.Stop(); result.Status != 0 {
		m.t.Errorf("%s's daemon exited with %d", m.Name, result.Status)
	}
}

// checkNames needs no list of rivals, since every name in a soak is wanted by one host alone.
func (m *member) checkNames() {
	for line := range strings.Lines(m.daemon.Stderr.String()) {
		if strings.Contains(line, "name is in use") || strings.Contains(line, "level=ERROR") {
			m.t.Fatalf("%s: %s", m.Name, line)
		}
	}
}

// report fails the test for an error that is not just the end of the soak or of a service.
func (m *member) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, hail.ErrClosed) {
		m.t.Errorf("%s: %v", m.Name, err)
	}
}

func (m *member) browse() {
	for event, err := range m.node.Browse(m.t.Context(), serviceType) {
		m.report(err)
		m.mu.Lock()
		if delete(m.seen, event.Name); err == nil && event.Change != hail.Removed {
			m.seen[event.Name] = describe(event.Host, event.Port, event.TXT, slices.DeleteFunc(event.Addresses, netip.Addr.IsLinkLocalUnicast))
		}
		m.mu.Unlock()
	}
}

func (m *member) view() map[string]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.seen)
}

func (m *member) addresses() []netip.Addr { return []netip.Addr{m.IPv4, m.IPv6} }

func describe(host string, port uint16, txt hail.TXT, addresses []netip.Addr) string {
	return fmt.Sprintf("%s:%d %v %v", host, port, txt, addresses)
}

// service has a goroutine of its own, since its daemon may be paused or dead.
type service struct {
	hail.Service
	updates  chan hail.TXT
	withdraw context.CancelFunc
}

func (m *member) publish(wanted hail.Service) {
	ctx, cancel := context.WithCancel(m.t.Context())
	svc := &service{wanted, make(chan hail.TXT, 1), cancel}
	m.services = append(m.services, svc)
	m.tasks.Go(func() {
		publication, err := m.node.Publish(ctx, wanted)
		for err == nil {
			select {
			case txt := <-svc.updates:
				err = publication.SetTXT(txt)
			case <-ctx.Done():
				err = errors.Join(ctx.Err(), publication.Close())
			}
		}
		m.report(err)
	})
}

// setTXT replaces an update that is still waiting.
func (s *service) setTXT(txt hail.TXT) {
	select {
	case <-s.updates:
	default:
	}
	s.TXT = txt
	s.updates <- txt
}
