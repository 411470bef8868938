package replay

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/rpl"
)

func runServerScenarios(t *testing.T, dir string, want int) {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(dir, "*.rpl"))
	if len(files) < want {
		t.Fatalf("%d scenarios, want %d", len(files), want)
	}
	for _, file := range files {
		if result := RunFile(file, ""); result.Err != nil {
			t.Error(result.Err)
		}
	}
}

func TestOurServerScenarios(t *testing.T) {
	runServerScenarios(t, filepath.Join("testdata", "server"), 3)
}

func TestPublicServerScenarios(t *testing.T) { runServerScenarios(t, lab.Shared(t, "rpl/server"), 7) }

// wantFailure runs a scenario with one change, and wants each of the words in the complaint.
func wantFailure(t *testing.T, file, old, changed string, wants ...string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil || !strings.Contains(string(text), old) {
		t.Fatalf("no %q in %s (%v)", old, file, err)
	}
	scenario, err := rpl.Parse(file, strings.Replace(string(text), old, changed, 1))
	if err == nil {
		err = Run(scenario, "").Err
	}
	for _, want := range wants {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %q for %q: got %v, want %q", changed, old, err, want)
		}
	}
}

func TestAChangedServerScenarioFails(t *testing.T) {
	file := filepath.Join("testdata", "server", "keepalive.rpl")
	wantFailure(t, file, "0002 00c8", "0002 00c9", "step 31", "expected: 00 0b 00 02 00 c9", "actual:   00 0b 00 02 00 c8")
	wantFailure(t, file, "QR FORMERR", "QR NOERROR", "step 11", "actual:   FORMERR")
	wantFailure(t, file, `TXT "awake"`, `TXT "asleep"`, "step 21", "asleep", "awake")
	wantFailure(t, file, "ELAPSE 19", "ELAPSE 20", "step 42", "actual:   closed")
	wantFailure(t, file, "ELAPSE 21", "ELAPSE 19", "step 62", "expected: closed")
	wantFailure(t, file, "edns-tcp-keepalive-timeout: 20000", "edns-tcp-keepalive: no", "step 11")
	wantFailure(t, file, "edns-tcp-keepalive-timeout", "edns-tcp-patience", ":2: unknown setting")
	wantFailure(t, file, "60 TXT awake", "60 A awake", ":5: error: A record")
}

func TestAChangedPublicServerScenarioFails(t *testing.T) {
	dir := lab.Shared(t, "rpl/server")
	wantFailure(t, filepath.Join(dir, "edns_keepalive.rpl"), "01 2c", "01 2d", "step 31")
	wantFailure(t, filepath.Join(dir, "tsig.rpl"), "012c 0020 4780", "012d 0020 4780", "step 11", "additional")
	wantFailure(t, filepath.Join(dir, "tsig.rpl"), "0020 a1c8", "0020 a1c9", "step 11", "NOTAUTH")
	wantFailure(t, filepath.Join(dir, "edns_downstream_cookies.rpl"), `"000102`, `"ff0102`, "step 51", "BADCOOKIE")
}
