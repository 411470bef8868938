package cli_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/door/cli"
	"github.com/hail/hail/internal/lab"
)

func runZone(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, messages strings.Builder
	status = cli.Run(t.Context(), append([]string{"zone"}, args...), &out, &messages)
	return out.String(), messages.String(), status
}

func saveZone(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "zone")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestZoneCommands(t *testing.T) {
	const sound = "$TTL 1m\n@ SOA ns.a. x.a. 1 2 3 4 5\n NS ns.a.\nWWW A 192.0.2.1\nwww A 192.0.2.1\n"
	for _, c := range []struct {
		args, text, stdout, stderr string
		status                     int
	}{
		{"check --origin z", sound, "F: 4 records, 0 errors, 0 warnings\n", "", 0},
		{"print --origin z", sound, "z.\t60\tIN\tSOA\tns.a. x.a. 1 2 3 4 5\nz.\t60\tIN\tNS\tns.a.\nWWW.z.\t60\tIN\tA\t192.0.2.1\n", "", 0},
		{"print --mdns", "a A 192.0.2.1", "a.local.\t120\tIN\tA\t192.0.2.1\t; hail: unique\n", "", 0},
		{"check --origin z", sound + "s NS ns.s", "F: 5 records, 0 errors, 1 warning\n", "F:6: warning: missing glue.*\n", 0},
		{"check --origin z", sound + "a A\nwww CNAME a", "F: 5 records, 2 errors, 0 warnings\n", "F:6: error: .*\nF:7: error: .*CNAME.*\n", 1},
		{"print --origin z", sound + "a A", "", "F:6: error: .*\n", 1},
		{"check", "; nothing\n", "F: 0 records, 1 error, 0 warnings\n", "F: error: the file has no records\n", 1},
		{"check --origin z..", sound, "", "hail: --origin: empty label\n(?s:.*)", 2},
	} {
		path := saveZone(t, c.text)
		stdout, stderr, status := runZone(t, append(strings.Fields(c.args), path)...)
		stdout, stderr = strings.ReplaceAll(stdout, path, "F"), strings.ReplaceAll(stderr, path, "F")
		if stdout != c.stdout || !regexp.MustCompile("^"+c.stderr+"$").MatchString(stderr) || status != c.status {
			t.Errorf("%s: status %d\n%s%s", c.args, status, stdout, stderr)
		}
	}
}

func TestPublicZoneFilesGiveTheirListingOrErrorLine(t *testing.T) {
	listings, _ := filepath.Glob(filepath.Join(lab.Shared(t, "zones"), "*.expected"))
	if len(listings) == 0 {
		t.Fatal("no listings")
	}
	for _, listing := range listings {
		t.Run(filepath.Base(listing), func(t *testing.T) {
			text, err := os.ReadFile(listing)
			if err != nil {
				t.Fatal(err)
			}
			origin, want, _ := strings.Cut(strings.TrimPrefix(string(text), "; origin "), "\n")
			path := strings.TrimSuffix(listing, ".expected") + ".zone"
			got, messages, status := runZone(t, "print", "--generic", "--origin", origin, path)

			var first, last int
			if count, _ := fmt.Sscanf(want, "error line %d-%d", &first, &last); count > 0 {
				match := append(regexp.MustCompile(`:(\d+): error: `).FindStringSubmatch(messages), "", "")
				if line, _ := strconv.Atoi(match[1]); status != 1 || line < first || line > max(first, last) {
					t.Errorf("status %d and\n%swant %s", status, messages, want)
				}
				return
			}
			plain, _, _ := runZone(t, "print", "--origin", origin, path)
			reread, _, _ := runZone(t, "print", "--generic", saveZone(t, plain))
			if diff := cmp.Diff(want, got) + cmp.Diff(want, reread); diff != "" || status != 0 {
				t.Errorf("status %d\n%s%s", status, messages, diff)
			}
		})
	}
}
