package hail_test

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

func TestNodeOutlivesItsDaemon(t *testing.T) {
	inWorld(t, true, func(t *testing.T, w *world) {
		far, near := w.machine("far"), w.machine("near")
		service := func(name string) hail.Service { return hail.Service{Name: name, Type: "ipp", Port: 1} }
		w.publish(far, service("Stays"))
		goes, changes := w.publish(far, service("Goes")), w.publish(far, service("Changes"))
		own, dropped := w.publish(near, service("Stays")), w.publish(near, service("Dropped"))
		found, names := w.browse(near, "ipp"), collect(t, own.Names(w.ctx), func(name string) string { return name })
		pass(time.Minute)
		found.take()
		names.want("it was renamed", 0, "Stays (2)")

		near.daemon.stop()
		goes.Close()
		dropped.Close()
		w.publish(far, service("Comes"))
		if err := errors.Join(changes.SetTXT(hail.TXT{"v=2"}), own.SetTXT(hail.TXT{"v=3"})); err != nil {
			t.Fatal(err)
		}
		found.want("nothing is known while it is down", time.Minute)
		near.daemon.start()
		found.want("only what really changed", 10*time.Second,
			"removed Goes", "removed Dropped", `added Comes far.local.:1 [] [198.18.0.2 fe80::2%eth0]`,
			`updated Changes far.local.:1 ["v=2"] [198.18.0.2 fe80::2%eth0]`, `updated Stays (2) near.local.:1 ["v=3"] [198.18.0.3 fe80::3%eth0]`)
		names.want("it kept the name that it had won", time.Hour)
		found.want("and all is calm", 0)
	})
}

func TestQuotaErrorNamesTheLimitAndHarmsNothing(t *testing.T) { // field fault 34
	inWorld(t, true, func(t *testing.T, w *world) {
		m := w.machine("printer")
		m.daemon.server.SetLimits(ipcserver.Limits{OperationsPerUser: 1})
		first := w.publish(m, lab)
		_, err := m.Publish(w.ctx, hail.Service{Name: "Second", Type: "ipp", Port: 2})
		wantError(t, "Publish", err, hail.ErrLimit, "operations_per_user")
		_, err = m.Resolve(w.ctx, lab.Name, lab.Type)
		wantError(t, "Resolve", err, hail.ErrLimit, "operations_per_user")
		if pass(time.Minute); len(w.Ask("_ipp._tcp.local", wire.TypePTR)) != 1 {
			t.Error("the first service is no longer answered for")
		}
		first.Close()
		w.publish(m, lab)
	})
}

func TestChoiceOfInterfacesOnADaemon(t *testing.T) {
	inWorld(t, true, func(t *testing.T, w *world) {
		m, rival, second := w.machine("printer"), w.machine("rival"), simlink.NewNetwork(2)
		m.host.Plug(second, "eth1")
		w.publish(rival, lab)
		on := func(interfaces ...int) *machine {
			n := hail.Wrap(node.New(discovery.OnInterfaces(m.daemon.client(), interfaces)))
			t.Cleanup(func() { n.Close() })
			return &machine{Node: n}
		}

		if name := w.publish(on(2, 3), lab).Name(); name != "Lab 2.1 (2)" {
			t.Errorf("a conflict on one interface should rename on both, but won %q", name)
		}
		w.publish(on(3), hail.Service{Name: "Private", Type: "ipp", Port: 2})
		pass(time.Minute)
		if got := w.Ask("_ipp._tcp.local", wire.TypePTR); len(got) != 2 {
			t.Errorf("the first link is told %q", got)
		}
		found := collect(t, on(3).Browse(w.ctx, "ipp"), func(e hail.Event) string { return e.Name + " " + slices.Max(e.Interfaces) })
		found.want("only the second link", time.Second, "Lab 2.1 (2) eth1", "Private eth1")
	})
}

func TestOpenRefuses(t *testing.T) {
	nowhere := filepath.Join(t.TempDir(), "none")
	_, err := hail.Open(t.Context(), hail.Config{Socket: nowhere})
	wantError(t, "Open", err, hail.ErrNoDaemon, nowhere)
	for want, cfg := range map[string]hail.Config{
		"loopback port": {Socket: "tcp://192.0.2.1:5354"},
		"embedded":      {Socket: nowhere, Embedded: true},
		"one label":     {Socket: nowhere, Hostname: "a.example.com"},
		"pattern":       {Socket: nowhere, Interfaces: []string{"eth["}},
		"negative":      {Socket: nowhere, CacheBytes: -1},
	} {
		_, err := hail.Open(t.Context(), cfg)
		wantError(t, "Open", err, hail.ErrInvalid, want)
	}
}
