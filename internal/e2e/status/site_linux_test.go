package status

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/status"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startDaemon waits until the daemon has a name. Later flags win over earlier ones.
func startDaemon(t *testing.T, l *lab.Lab, h *lab.Host, args ...string) *lab.Process {
	t.Helper()
	daemon := h.Start("hail", append([]string{"daemon", "--config", l.File("hail.toml", ""), "--state-dir", t.TempDir()}, args...)...)
	daemon.Stderr.Await("host name established")
	return daemon
}

func reportOf(t *testing.T, h *lab.Host) (r status.Report) {
	t.Helper()
	must(t, json.Unmarshal([]byte(h.Output("hail", "status", "--json")), &r))
	return r
}

// awaitOutput runs a command until each of the patterns matches what it prints, and returns that.
func awaitOutput(t *testing.T, h *lab.Host, command []string, patterns ...string) (text string) {
	t.Helper()
	missing := ""
	defer func() {
		if t.Failed() {
			t.Logf("%q printed\n%s\nwithout %s", command, text, missing)
		}
	}()
	lab.Eventually(t, "the output is complete", func() bool {
		text = h.Output(command[0], command[1:]...)
		for _, missing = range patterns {
			if !regexp.MustCompile("(?m)" + missing).MatchString(text) {
				return false
			}
		}
		return true
	})
	return text
}

func awaitStatus(t *testing.T, h *lab.Host, patterns ...string) {
	t.Helper()
	awaitOutput(t, h, []string{"hail", "status"}, patterns...)
}

// inZone spells any bytes as a label or a string of a zone file.
func inZone(raw string) string {
	var text strings.Builder
	for _, c := range []byte(raw) {
		fmt.Fprintf(&text, `\%03d`, c)
	}
	return text.String()
}

// serviceInZone takes a host that is spelt already.
func serviceInZone(label, serviceType, host string, port int, txt ...string) string {
	name, data := inZone(label)+"."+serviceType, `"v=1"`
	for _, text := range txt {
		data += ` "` + inZone(text) + `"`
	}
	return fmt.Sprintf("_services._dns-sd._udp PTR %s\n%[1]s PTR %s\n%[2]s SRV 0 0 %d %s\n%[2]s TXT %[5]s\n", serviceType, name, port, host, data)
}
