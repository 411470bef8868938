package avahi

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

// machine is a host with an /etc/avahi of its own.
type machine struct {
	*lab.Host
	t   *testing.T
	etc string
}

func newMachine(t *testing.T, l *lab.Lab, families lab.Families) *machine {
	t.Helper()
	lab.Need(t, "avahi-daemon", "avahi-browse", "avahi-publish", "avahi-resolve", "avahi-set-host-name", "stdbuf")
	m := &machine{l.Host(families), t, t.TempDir()}
	m.mountEtc()
	return m
}

func (m *machine) mountEtc() { m.Output("mount", "--bind", m.etc, "/etc/avahi") }

func (m *machine) writeEtc(name, content string) {
	m.t.Helper()
	path := filepath.Join(m.etc, name)
	must(m.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(m.t, os.WriteFile(path, []byte(content), 0o644))
}

// launchHail starts the daemon and waits for nothing.
func (m *machine) launchHail(args ...string) *lab.Process {
	m.t.Helper()
	empty := filepath.Join(m.t.TempDir(), "hail.toml")
	must(m.t, os.WriteFile(empty, nil, 0o644))
	return m.Start("hail", append([]string{"daemon", "--avahi", "--config", empty, "--state-dir", m.t.TempDir()}, args...)...)
}

// startHail waits until the daemon has its name on the link and on the bus, which must be running.
func (m *machine) startHail(args ...string) {
	m.t.Helper()
	hail := m.launchHail(args...)
	hail.Stderr.Await("serving Avahi's clients")
	hail.Stderr.Await("host name established")
}

// hailMachine is a machine on which hail stands in for Avahi.
func hailMachine(t *testing.T, l *lab.Lab) *machine {
	t.Helper()
	m := newMachine(t, l, lab.DualStack)
	m.StartBus()
	m.startHail()
	return m
}

// avahiMachine is a machine with the real thing.
func avahiMachine(t *testing.T, l *lab.Lab, families lab.Families) *machine {
	t.Helper()
	m := newMachine(t, l, families)
	m.StartAvahi(m.Name)
	return m
}

func (m *machine) publish(args ...string) *lab.Process {
	m.t.Helper()
	p := m.Start("avahi-publish", args...)
	p.Stderr.Await("^Established under name")
	return p
}

func (m *machine) browse(args ...string) *lab.Stream {
	m.t.Helper()
	return m.Start("stdbuf", append([]string{"-oL", "avahi-browse", "-pk"}, args...)...).Stdout
}

// path returns where the test finds one of the host's files.
func (m *machine) path(name string) string { return fmt.Sprintf("/proc/%d/root%s", m.PID, name) }

func (m *machine) dialBus() *dbus.Conn {
	m.t.Helper()
	conn, err := dbus.Connect("unix:path="+m.path("/run/bus"), dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	must(m.t, err)
	m.t.Cleanup(func() { conn.Close() })
	return conn
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
