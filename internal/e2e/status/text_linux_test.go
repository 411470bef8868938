package status

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/hail/hail/internal/lab"
)

// A stranger's service, and how its name is to be shown.
const (
	hostileName = "<img src=x onerror=alert(1)>javascript:x\x1b[2J\u202e\r\nforged"
	shownName   = `<img src=x onerror=alert(1)>javascript:x\027[2J\226\128\174\013\010forged`
	hostileHost = "<b>\x1b[31m"
)

func hostileZone(port int) string {
	return inZone(hostileHost) + " A 192.0.2.66\n" + "66.2.254.169.in-addr.arpa. PTR " + inZone(hostileHost) + "\n" +
		serviceInZone(hostileName, "_http._tcp", inZone(hostileHost), port,
			"path=javascript:alert(1)", "adminurl=javascript:alert(2)", "x=</dd><script>alert(3)</script>", "y=\x1b]0;title\a\u009b2J")
}

// wantText checks that the output holds the stranger's text, as the mark shows, and that none of it can act.
func wantText(t *testing.T, what, output, mark string) {
	t.Helper()
	acts := func(r rune) bool { return r != '\n' && r != '\t' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }
	if !strings.Contains(output, mark) || !utf8.ValidString(output) || strings.ContainsFunc(output, acts) || strings.Contains(output, "\nforged") {
		t.Errorf("%s printed %q, in which %q should be harmless", what, output, mark)
	}
}

func TestStrangersTextStaysTextInEveryCommand(t *testing.T) { // field fault 34
	lab.Run(t, func(l *lab.Lab) {
		h, stranger := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startDaemon(t, l, stranger, "--zone", l.File("a.zone", hostileZone(80)))
		instance := inZone(hostileName) + "._http._tcp.local"
		awaitOutput(t, stranger, []string{"hail", "status"}, `forged\._http\._tcp\.local +SRV$`)
		monitors := []*lab.Process{h.Start("hail", "monitor"), h.Start("hail", "monitor", "--json")}
		for _, monitor := range monitors {
			monitor.Stderr.Await("eth0")
		}
		// This daemon wants the same name, so that the stranger's record gets into its log and its status.
		daemon := startDaemon(t, l, h, "--zone", l.File("b.zone", serviceInZone(hostileName, "_http._tcp", "h1", 81)))
		daemon.Stderr.Await("withdrawn until the next reload")

		// A local program chooses its own name, too.
		program, err := exec.LookPath("dns-sd")
		must(t, err)
		disguise := filepath.Join(t.TempDir(), "x\x1b[2Jy")
		must(t, os.Symlink(program, disguise))
		h.Start(disguise, "-Q", instance, "TXT").Stdout.Await("forged")

		for _, run := range []struct {
			command []string
			mark    string
			endless bool
		}{
			{[]string{"hail", "browse"}, shownName, true},
			{[]string{"hail", "browse", "--json"}, `\u001b[2J\u202e`, true},
			{[]string{"hail", "resolve", hostileName, "http"}, shownName, false},
			{[]string{"hail", "resolve", "--json", hostileName, "http"}, `\u009b2J`, false},
			{[]string{"hail", "lookup", "-4", inZone(hostileHost) + ".local"}, "192.0.2.66", false},
			{[]string{"hail", "lookup", "--json", "-4", inZone(hostileHost) + ".local"}, "[31m", false},
			{[]string{"hail", "lookup", "169.254.2.66"}, `<b>\027[31m`, false},
			{[]string{"hail", "dig", instance, "TXT"}, "]0;title", false},
			{[]string{"hail", "dig", "+short", "_http._tcp.local", "PTR"}, "forged", false},
			{[]string{"hail", "dig", "--json", instance, "SRV"}, "[31m", false},
			{[]string{"hail", "status"}, `x\027[2Jy (pid`, false},
			{[]string{"hail", "status", "--all"}, "forged._http._tcp.local was taken by", false},
			{[]string{"hail", "status", "--json"}, `x\u001b[2Jy`, false},
			{[]string{"hail", "doctor", hostileName, "http"}, `<b>\027[31m`, false},
			{[]string{"hail", "doctor", "--json", "_http._tcp"}, "forged", false},
			{[]string{"dns-sd", "-B", "_http._tcp"}, "forged", true},
			{[]string{"dns-sd", "-L", hostileName, "_http._tcp"}, "title", true},
			{[]string{"dns-sd", "-R", hostileName, "_copy._tcp", ".", "1"}, "Registering", true},
			{[]string{"dns-sd", "-Z", "_http._tcp"}, "0;title", true},
			{[]string{"dns-sd", "-Q", instance, "SRV"}, "[31m", true},
			{[]string{"dns-sd", "-G", "v4", inZone(hostileHost) + ".local"}, "192.0.2.66", true},
		} {
			p := h.Start(run.command[0], run.command[1:]...)
			end := p.Wait
			if run.endless {
				lab.Eventually(t, fmt.Sprintf("%q prints %s", run.command, run.mark), func() bool { return strings.Contains(p.Stdout.String(), run.mark) })
				end = p.Stop
			}
			result := end()
			wantText(t, fmt.Sprintf("%q", run.command), result.Stdout+result.Stderr, run.mark)
		}
		for _, monitor := range monitors {
			monitor.Stdout.Await("0;title")
			result := monitor.Stop()
			wantText(t, "monitor", result.Stdout+result.Stderr, "forged")
		}
		wantText(t, "the daemon", daemon.Stop().Stderr, "forged")
	})
}
