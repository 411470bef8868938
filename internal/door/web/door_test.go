package web

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/simtest"
)

func TestAddressesAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"8053": "127.0.0.1:8053", ":8053": "127.0.0.1:8053", "LocalHost:80": "127.0.0.1:80", "http://localhost:8053/": "127.0.0.1:8053",
		"0.0.0.0:8053": "0.0.0.0:8053", "[::]:1": "[::]:1", "[fe80::1%eth0]:2": "[fe80::1%eth0]:2", "[::ffff:192.0.2.1]:3": "192.0.2.1:3",
		"": "", "65536": "", "-1": "", "192.0.2.1": "", "::1": "", "::8053": "", "nas:80": "", "https://127.0.0.1:80": "",
	} {
		got, err := ParseAddress(text)
		if want == "" && (err == nil || !strings.Contains(err.Error(), "such as 8053")) || want != "" && got.String() != want {
			t.Errorf("%q is %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestHostHeaderIsChecked(t *testing.T) {
	always := []string{"localhost", "LOCALHOST.:8053", "127.0.0.1:8053", "[::1]:8053", "[::1]", "192.0.2.1", "Proxy.Example:443"}
	onLink := []string{"nas.local:8053", "NAS.local.", "nas"}
	never := []string{"other.example", "other.local", "localhost.other.example", "127.0.0.1.other.example", "nas.local.other.example", "xproxy.example", "."}
	for listenOn, linkMayAsk := range map[string]bool{"127.0.0.1": false, "::1": false, "0.0.0.0": true} {
		withDoor(t, listenOn, func(r *rig) {
			want := func(hosts []string, served bool) {
				for _, host := range hosts {
					for _, path := range []string{"/", "/healthz", "/metrics", "/api/status", "/api/services"} {
						if got := r.ask("GET", path, "Host", host).code; got != map[bool]int{true: http.StatusOK, false: http.StatusForbidden}[served] {
							r.T.Errorf("on %s, %s%s gets %d", listenOn, host, path, got)
						}
					}
				}
			}
			want(always, true)
			want(onLink, linkMayAsk)
			want(never, false)
		})
	}
}

func TestOnlyReadsAreServedAndAllCarryThePolicy(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		for call, want := range map[string]int{
			"GET /": 200, "HEAD /": 200, "GET /main.js": 200, "GET /page.css": 200, "GET /healthz": 200, "HEAD /api/events": 200,
			"GET /page/": 404, "GET /debug/pprof/": 404, "GET /api/services?id=a..b": 400,
			"POST /": 405, "PUT /api/services": 405, "DELETE /metrics": 405,
		} {
			method, path, _ := strings.Cut(call, " ")
			got := r.ask(method, path)
			policy := got.header.Get("Content-Security-Policy")
			if got.code != want || !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") || got.header.Get("X-Content-Type-Options") != "nosniff" {
				r.T.Errorf("%s gets %d, want %d; its header is %v", call, got.code, want, got.header)
			}
		}
		if got := r.ask("GET", "/api/services", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "image").code; got != http.StatusForbidden {
			r.T.Errorf("another site's request gets %d", got)
		}
		if got := r.ask("GET", "/", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").code; got != http.StatusOK {
			r.T.Errorf("a link from another site gets %d", got)
		}
	})
}

func TestPageLoadsNothingFromElsewhere(t *testing.T) {
	reference := regexp.MustCompile(`(?:src=|href=|from |url\()"([^"#]+)"`)
	withDoor(t, "127.0.0.1", func(r *rig) {
		names, err := fs.Glob(page, "page/*")
		r.must(err)
		found := 0
		for _, name := range names {
			text, err := page.ReadFile(name)
			r.must(err)
			for _, match := range reference.FindAllSubmatch(text, -1) {
				if found++; r.ask("GET", "/"+strings.TrimPrefix(string(match[1]), "./")).code != http.StatusOK {
					r.T.Errorf("%s refers to %s, which is not served", name, match[1])
				}
			}
		}
		if found < len(names) {
			r.T.Errorf("found only %d references", found)
		}
	})
}

func isOpen(conn net.Conn) bool {
	_ = conn.SetReadDeadline(time.Now().Add(time.Millisecond)) // the read will fail if this did
	_, err := conn.Read(make([]byte, 1))
	return errors.Is(err, os.ErrDeadlineExceeded)
}

func TestConnectionsAreBounded(t *testing.T) {
	withDoor(t, "0.0.0.0", func(r *rig) {
		var first net.Conn
		for host := range maxConnections / connectionsPerAddress {
			from := fmt.Sprint("192.0.2.", host)
			for range connectionsPerAddress {
				if first = r.dial(from); !isOpen(first) {
					r.T.Fatalf("a connection from %s is refused", from)
				}
			}
			if isOpen(r.dial(from)) {
				r.T.Errorf("%s has one too many", from)
			}
		}
		if isOpen(r.dial("192.0.2.99")) || r.limitHits("web_connections").Count != 5 {
			r.T.Errorf("the total has no bound, or its count is %d", r.limitHits("web_connections").Count)
		}
		if got := r.ask("GET", "/healthz"); got.body != "ok\n" {
			r.T.Errorf("this host's own check gets %+v", got)
		}
		simtest.Pass(requestTime)
		if _, err := io.ReadAll(first); isOpen(first) || !isOpen(r.dial("192.0.2.99")) {
			r.T.Errorf("silent clients keep their seats: %v", err)
		}
	})
}

func TestViewersAreBounded(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		for range maxStreams {
			r.view()
		}
		if got := r.ask("GET", "/api/events"); got.code != http.StatusServiceUnavailable || r.limitHits("web_viewers").Count != 1 {
			r.T.Errorf("one too many gets %+v", got)
		}
		simtest.Pass(writeTime + 2*statusInterval) // none of them reads
		r.view().nextChange()
	})
}
