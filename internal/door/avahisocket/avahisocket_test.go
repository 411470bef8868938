package avahisocket

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/simtest"
)

// pipes is a listener in memory.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if conn, open := <-p; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) Close() error {
	close(p)
	return nil
}

func (p pipes) Addr() net.Addr { return &net.UnixAddr{} }

func (p pipes) send(command string) net.Conn {
	ours, theirs := net.Pipe()
	p <- theirs
	go io.WriteString(ours, command) //nolint:errcheck // the door may hang up first
	return ours
}

func run(t *testing.T, body func(*simtest.Link, pipes)) {
	simtest.Run(t, func(l *simtest.Link) {
		listener := make(pipes)
		defer Open(avahi.New(l.Named("laptop"), 99), listener, slog.New(slog.DiscardHandler)).Close()
		l.Named("nas")
		simtest.Pass(5 * time.Second)
		body(l, listener)
	})
}

func TestEachCommandHasOneAnswer(t *testing.T) {
	run(t, func(l *simtest.Link, socket pipes) {
		for command, want := range map[string]string{
			"RESOLVE-HOSTNAME-IPV4 nas.local\n":     `\+ 2 0 nas.local 198.18.0.3`,
			"RESOLVE-HOSTNAME-IPV6  NAS.local.\r\n": `\+ 2 1 nas.local fe80::3`,
			"RESOLVE-HOSTNAME laptop.local\n":       `\+ 2 0 laptop.local 198.18.0.2`,
			"RESOLVE-ADDRESS 198.18.0.3\n":          `\+ 2 0 nas.local`,
			"RESOLVE-ADDRESS fe80::3\n":             `\+ 2 1 nas.local`,
			"RESOLVE-HOSTNAME nobody.local\n":       `-15 no answer`,
			"RESOLVE-HOSTNAME nas\n":                `-3 .*`,
			"RESOLVE-ADDRESS \x1b[2J\n":             `-14 [ -~]*`,
			"RESOLVE-HOSTNAME\n":                    `-21 .*`,
			"\n":                                    `-21 .*`,
			strings.Repeat("x", 1<<20):              `-21 .{1,100}`,
			"HELP\n":                                `(\+ .*\n)+\+ .*`,
		} {
			got, err := io.ReadAll(socket.send(command))
			if err != nil || !regexp.MustCompile(`^`+want+`\n$`).Match(got) {
				l.T.Errorf("%.40q: got %q, %v; want %s", command, got, err, want)
			}
		}
	})
}

func TestSilentClientsAreBoundedAndSentAway(t *testing.T) {
	run(t, func(l *simtest.Link, socket pipes) {
		for range maxClients {
			socket.send("RESOLVE")
		}
		if got, _ := io.ReadAll(socket.send("HELP\n")); len(got) > 0 {
			l.T.Errorf("one too many was served: %q", got)
		}
		simtest.Pass(patience)
		if got, _ := io.ReadAll(socket.send("HELP\n")); len(got) == 0 {
			l.T.Error("the silent ones still have their seats")
		}
	})
}

func TestNameServersAreListedAsTheyComeAndGo(t *testing.T) {
	run(t, func(l *simtest.Link, socket pipes) {
		lines := bufio.NewScanner(socket.send("BROWSE-DNS-SERVERS-IPV4\n"))
		want := func(line string) {
			l.T.Helper()
			if !lines.Scan() || lines.Text() != line {
				l.T.Fatalf("got %q, want %q", lines.Text(), line)
			}
		}
		want("+ Browsing")
		simtest.Pass(time.Hour)
		l.Announce("_domain._udp 120 SRV 0 0 53 nas")
		want("> 2 0 198.18.0.3 53")
		l.Announce("_domain._udp 0 SRV 0 0 53 nas")
		want("< 2 0 198.18.0.3 53")
	})
}

func TestBrowsersCannotTakeEverySeat(t *testing.T) {
	run(t, func(l *simtest.Link, socket pipes) {
		browse := func(want string) net.Conn {
			conn := socket.send("BROWSE-DNS-SERVERS\n")
			if got, _ := bufio.NewReader(conn).ReadString('\n'); got != want {
				l.T.Fatalf("got %q, want %q", got, want)
			}
			return conn
		}
		var last net.Conn
		for range maxBrowsers {
			last = browse("+ Browsing\n")
		}
		browse("-16 too many clients\n")
		last.Close()
		simtest.Pass(0)
		browse("+ Browsing\n")
	})
}
