package link_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/lab"
)

// programs use the Go API. The test binary runs as one of them on a lab's host.
var programs = map[string]func(ctx context.Context, node *hail.Node, args []string) error{
	"publish": publishAndUpdate,
	"fetch":   fetch,
}

func TestMain(m *testing.M) {
	if len(os.Args) < 2 || programs[os.Args[1]] == nil {
		os.Exit(lab.Main(m))
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	node, err := hail.Open(ctx, hail.Config{Logger: slog.Default()})
	if err == nil {
		err = programs[os.Args[1]](ctx, node, os.Args[2:])
		node.Close()
	}
	if stop(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// publishAndUpdate publishes NAME on port 631, and changes its TXT from v=1 to v=2 on SIGUSR1.
func publishAndUpdate(ctx context.Context, node *hail.Node, args []string) error {
	update := make(chan os.Signal, 1)
	signal.Notify(update, syscall.SIGUSR1)
	p, err := node.Publish(ctx, hail.Service{Name: args[0], Type: "ipp", Port: 631, TXT: hail.TXT{"v=1"}})
	if err != nil {
		return err
	}
	fmt.Println("published", p.Name())
	for err == nil {
		select {
		case <-update:
			err = p.SetTXT(hail.TXT{"v=2"})
		case <-ctx.Done():
			return nil
		}
	}
	return err
}

func fetch(_ context.Context, node *hail.Node, args []string) error {
	response, err := (&http.Client{Transport: &http.Transport{DialContext: node.DialContext}}).Get(args[0])
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}

func eachFamily(t *testing.T, body func(*testing.T, *lab.Lab, lab.Families)) {
	t.Parallel()
	for _, families := range []lab.Families{lab.DualStack, lab.IPv4Only, lab.IPv6Only} {
		t.Run(families.String(), func(t *testing.T) { lab.Run(t, func(l *lab.Lab) { body(t, l, families) }) })
	}
}

// addresses are the host's routable ones, IPv4 first.
func addresses(h *lab.Host) []string {
	var all []string
	for _, addr := range []netip.Addr{h.IPv4, h.IPv6} {
		if addr.IsValid() {
			all = append(all, addr.String())
		}
	}
	return all
}

func absolute(t *testing.T, path string) string {
	path, err := filepath.Abs(path)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// python is the one that Debian's modules are installed for.
const python = "/usr/bin/python3"

func startZeroconf(t *testing.T, h *lab.Host, args ...string) *lab.Process {
	if err := exec.Command(python, "-c", "import zeroconf").Run(); err != nil {
		lab.Unavailable(t, "python3-zeroconf is not installed")
	}
	return h.Start(python, slices.Concat([]string{absolute(t, "testdata/zeroconf_peer.py")}, addresses(h), args)...)
}

func startAPI(t *testing.T, h *lab.Host, args ...string) *lab.Process {
	return h.Start(absolute(t, os.Args[0]), args...)
}

// startDaemon waits until the daemon listens.
func startDaemon(h *lab.Host, args ...string) *lab.Process {
	daemon := h.Start("hail", append([]string{"daemon", "--state-dir", "/run/hail"}, args...)...)
	daemon.Stderr.Await("msg=listening")
	return daemon
}

// startPublisher waits until the service has won a name, and returns that too.
func startPublisher(h *lab.Host, args ...string) (*lab.Process, string) {
	publisher := h.Start("hail", append([]string{"publish"}, args...)...)
	return publisher, publisher.Stdout.Expect(`^Published "(.*?)" as`)[1]
}

// event matches a line of "hail browse --json" that holds each of parts, in order.
func event(kind, instance string, parts ...string) string {
	pattern := `"event":"(` + kind + `)","instance":"` + regexp.QuoteMeta(instance) + `"`
	for _, part := range parts {
		pattern += ".*" + regexp.QuoteMeta(part)
	}
	return pattern
}

const present = "added|updated"

func wantText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, got)
		}
	}
}

func wantNone(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(got, part) {
			t.Errorf("%s has %q:\n%s", what, part, got)
		}
	}
}

// dig asks one host directly, as a conventional resolver.
func dig(t *testing.T, from *lab.Host, server string, args ...string) string {
	lab.Need(t, "dig")
	return from.Run("dig", append([]string{"-p", "5353", "@" + server, "+short", "+time=2", "+tries=2"}, args...)...).Stdout
}
