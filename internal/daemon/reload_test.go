package daemon

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

// rig is a daemon with no sockets on a simulated link, in synthetic time.
type rig struct {
	*simtest.Link
	*daemon
	logged simtest.Log
	state  *state
}

func startRig(l *simtest.Link, host *simlink.Host, dir, configText, zoneText string) *rig {
	r := &rig{Link: l}
	r.daemon = &daemon{log: r.logged.Logger(), setFilter: func(link.Filter) {}, options: Options{
		ConfigFile: write(l.T, filepath.Join(dir, "hail.toml"), configText), Transport: host.Transport(),
		ZoneFiles: []string{write(l.T, filepath.Join(dir, "local.zone"), zoneText)},
	}}
	cfg, err := r.readConfig()
	if err != nil {
		l.T.Fatal(err)
	}
	r.state = openState(dir, r.log)
	l.T.Cleanup(r.stop)
	r.stack = l.Stack(host, discovery.Config{Settings: r.settings(cfg), Memory: r.state})
	r.server = ipcserver.New(r.stack, r.log)
	r.apply(cfg)
	simtest.Pass(time.Minute)
	return r
}

func (r *rig) stop() {
	if r.stack.Close(); r.state != nil {
		r.state.Close()
		r.state = nil
	}
}

// wantReload checks all that is announced after a file changes.
func (r *rig) wantReload(path, text string, want ...string) {
	r.T.Helper()
	write(r.T, path, text)
	r.Sent()
	r.reload()
	simtest.Pass(time.Minute)
	if got := simtest.Answers(r.Sent()); !slices.Equal(got, want) {
		r.T.Errorf("announced\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func (r *rig) wantAnswers(name string, kind wire.Type, want ...string) {
	r.T.Helper()
	if got := r.Ask(name, kind); !slices.Equal(got, want) {
		r.T.Errorf("%s %v is answered with %q, want %q", name, kind, got, want)
	}
}

func TestReloadDisturbsOnlyWhatChanged(t *testing.T) {
	const services = "[[service]]\nname = 'A'\ntype = 'ssh'\nport = 22\n[[service]]\nname = 'B'\ntype = 'ssh'\nport = 23\n"
	simtest.Run(t, func(l *simtest.Link) {
		l.Listen()
		host := l.AddHost()
		host.Port().SetAddresses("198.18.0.2/15")
		text := "hostname = 'nas'\naliases = ['old']\n" + services
		r := startRig(l, host, t.TempDir(), text, "")
		file := r.options.ConfigFile
		r.wantReload(file, text)

		text += "txt = ['v=2']\n"
		r.wantReload(file, text, `B._ssh._tcp.local. 4500 IN TXT "v=2"`)
		text = strings.Replace(text, "'old'", "'new'", 1) + "[hinfo]\nos = 'Linux'\n"
		r.wantReload(file, text, `nas.local. 120 IN HINFO "" "Linux"`, "new.local. 120 IN A 198.18.0.2", "old.local. 0 IN A 198.18.0.2")

		r.wantReload(file, "hostname = 'other'\nport = 1")
		if r.logged.Count("ERROR", "old settings stay", "hail.toml:2") != 1 {
			t.Errorf("the log is %s", &r.logged)
		}
		r.wantAnswers("A._ssh._tcp.local", wire.TypeSRV, "A._ssh._tcp.local. 120 IN SRV 0 0 22 nas.local.")

		write(t, file, strings.NewReplacer("'nas'", "'box'", "22", "2222").Replace(text))
		r.reload()
		simtest.Pass(time.Minute)
		r.wantAnswers("A._ssh._tcp.local", wire.TypeSRV, "A._ssh._tcp.local. 120 IN SRV 0 0 2222 box.local.")
		r.wantAnswers("B._ssh._tcp.local", wire.TypeSRV, "B._ssh._tcp.local. 120 IN SRV 0 0 23 box.local.")
		r.wantAnswers("nas.local", wire.TypeA)
	})
}

func TestWonNamesAreUsedAtTheNextStart(t *testing.T) { // RFC 6762 §9
	const text = "hostname = 'nas'\n[[service]]\nname = 'A'\ntype = 'ssh'\nport = %d\n"
	simtest.Run(t, func(l *simtest.Link) {
		l.Listen()
		host, dir := l.AddHost(), t.TempDir()
		rival := startRig(l, l.AddHost(), t.TempDir(), fmt.Sprintf(text, 1), "")
		startRig(l, host, dir, fmt.Sprintf(text, 2), "").stop()
		rival.stop()

		r := startRig(l, host, dir, fmt.Sprintf(text, 2), "")
		r.wantAnswers("A (2)._ssh._tcp.local", wire.TypeSRV, `A\032(2)._ssh._tcp.local. 120 IN SRV 0 0 2 nas-2.local.`)
		r.reload() // which reclaims the host's name
		simtest.Pass(time.Minute)
		r.stop()
		startRig(l, host, dir, fmt.Sprintf(text, 2), "").wantAnswers("nas.local", wire.TypeA, "nas.local. 120 IN A 198.18.0.2")
	})
}

func TestZoneFileOnTheLink(t *testing.T) {
	const zone = `@ SOA a b 1 2 3 4 5
box A 192.0.2.1
    A 192.0.2.2
pool A 192.0.2.9 ; hail: shared
_smb._tcp PTR Files._smb._tcp
Files._smb._tcp SRV 0 0 445 box
    TXT "v=1"
`
	simtest.Run(t, func(l *simtest.Link) {
		l.Listen()
		r := startRig(l, l.AddHost(), t.TempDir(), "hostname = 'nas'", zone)
		var probed []string
		for _, p := range l.Sent() {
			for _, record := range p.Authority {
				probed = append(probed, record.Name.String())
			}
		}
		if !slices.Contains(probed, "box.local.") || !slices.Contains(probed, "Files._smb._tcp.local.") || slices.Contains(probed, "pool.local.") ||
			r.logged.Count("WARN", "local.zone:1", "SOA") != 1 {
			t.Errorf("probed for %q, and logged %s", probed, &r.logged)
		}

		file := r.options.ZoneFiles[0]
		r.wantReload(file, zone)
		changed := strings.NewReplacer("v=1", "v=2", "    A 192.0.2.2\n", "").Replace(zone) + "pool A 192.0.2.10\nCafe\u0301 TXT x\n"
		r.wantReload(file, changed, "Caf\u00e9.local. 4500 IN TXT \"x\"",
			`Files._smb._tcp.local. 4500 IN TXT "v=2"`, "box.local. 0 IN A 192.0.2.2", "pool.local. 120 IN A 192.0.2.10")
		r.wantReload(file, "box A nonsense")
		r.wantAnswers("box.local", wire.TypeA, "box.local. 120 IN A 192.0.2.1")

		for range 2 {
			l.Announce("!Files._smb._tcp 120 SRV 0 0 1 rival")
			simtest.Pass(300 * time.Millisecond)
		}
		simtest.Pass(time.Minute)
		r.wantAnswers("_smb._tcp.local", wire.TypePTR)
		r.wantReload(file, changed, "Files._smb._tcp.local. 120 IN SRV 0 0 445 box.local.",
			`Files._smb._tcp.local. 4500 IN TXT "v=2"`, "_smb._tcp.local. 4500 IN PTR Files._smb._tcp.local.")
	})
}
