package avahi

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/lab"
)

// compare runs a script on one host, first with Avahi and then with hail, beside a peer that runs Avahi.
func compare(t *testing.T, l *lab.Lab, atLeast int, script func(*machine) []string) {
	t.Helper()
	peer := avahiMachine(t, l, lab.DualStack)
	m := newMachine(t, l, lab.DualStack)
	peer.publish("-s", "Peer Printer", "_ipp._tcp", "631", "rp=queue", "note=first floor")
	peer.publish("-s", "--subtype=_admin._sub._http._tcp", "Router", "_http._tcp", "80")

	avahi := m.StartAvahi(m.Name)
	m.warmCache()
	want := script(m)
	avahi.Stop()
	m.startHail()
	m.warmCache()
	got := script(m)

	if len(want) < atLeast {
		t.Errorf("the script has only %d results with Avahi:\n%s", len(want), strings.Join(want, "\n"))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("results differ (-Avahi +hail):\n%s", diff)
	}
}

// warmCache keeps a slow machine from missing the peer in the second that a browser waits.
func (m *machine) warmCache() {
	all, subtype := m.browse("-ar"), m.browse("_admin._sub._http._tcp")
	for _, protocol := range []string{"IPv4", "IPv6"} {
		all.Await("^=;eth0;" + protocol + ";Peer")
		all.Await("^=;eth0;" + protocol + ";Router")
		subtype.Await(`^\+;eth0;` + protocol + ";Router")
	}
}

// anyOwnAddress matches the address in a resolved line of avahi-browse. Avahi gives whichever
// one it meets first, so only the host that it belongs to can be compared. docs/avahi.md says so.
var anyOwnAddress = regexp.MustCompile(`;(?:198\.51\.100\.|2001:db8::)(\d+);`)

func TestAvahisToolsGiveTheSameResults(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		script, err := os.ReadFile("testdata/session.sh")
		must(t, err)
		compare(t, l, 50, func(m *machine) []string {
			output := m.Output("sh", "-c", string(script))
			lines := strings.Split(anyOwnAddress.ReplaceAllString(output, ";address $1;"), "\n")
			slices.Sort(lines)
			return lines
		})
	})
}
