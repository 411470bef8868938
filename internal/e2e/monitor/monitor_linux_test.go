package monitor_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

// startMonitor takes away the right to tap unless it is privileged.
func startMonitor(t *testing.T, h *lab.Host, privileged bool, args ...string) *lab.Process {
	t.Helper()
	command, hears := append([]string{"hail", "monitor"}, args...), "this host's unicast"
	if !privileged {
		lab.Need(t, "setpriv")
		command, hears = append([]string{"setpriv", "--bounding-set=-all", "--inh-caps=-all"}, command...), "multicast only"
	}
	monitor := h.Start(command[0], command[1:]...)
	monitor.Stderr.Expect("Listening on .*" + hears)
	return monitor
}

func eachWay(t *testing.T, body func(t *testing.T, l *lab.Lab, privileged bool)) {
	t.Parallel()
	for name, privileged := range map[string]bool{"root": true, "rootless": false} {
		t.Run(name, func(t *testing.T) { lab.Run(t, func(l *lab.Lab) { body(t, l, privileged) }) })
	}
}

func TestMonitorLeavesUnicastToTheResponder(t *testing.T) { // RFC 6762 §15.1
	eachWay(t, func(t *testing.T, l *lab.Lab, privileged bool) {
		lab.Need(t, "dig")
		withAvahi, withHail := l.Host(lab.DualStack), l.Host(lab.DualStack)
		// Linux prefers the newest socket, and hail defers to an older one.
		withAvahi.StartAvahi("h1")
		monitors := []*lab.Process{startMonitor(t, withAvahi, privileged), startMonitor(t, withHail, privileged)}
		daemon := withHail.Start("hail", "daemon", "--state-dir", t.TempDir())
		daemon.Stderr.Await("port_shared=false")
		daemon.Stderr.Await("host name established")

		for from, to := range map[*lab.Host]*lab.Host{withAvahi: withHail, withHail: withAvahi} {
			for kind, address := range map[string]string{"A": to.IPv4.String(), "AAAA": to.IPv6.String()} {
				for range 4 { // from as many ports, in case they are spread by a hash
					if got := from.Output("dig", "+short", "-p", "5353", "@"+address, to.Name+".local", kind); !strings.Contains(got, address) {
						t.Errorf("%v answers %q", address, got)
					}
				}
			}
		}
		daemon.Stop()
		for _, monitor := range monitors { // one hears the link, and the other its own host
			monitor.Stdout.Await(`eth0 198.51.100.2 > 224.0.0.251 goodbye`)
			monitor.Stdout.Await(`eth0 \S+ > ff02::fb goodbye`)
			monitor.Signal(syscall.SIGINT)
			got := monitor.Wait()
			for _, unicast := range []string{"> 198.51.100.1 query", "2001:db8::2 > [2001:db8::1]:"} {
				if strings.Contains(got.Stdout, unicast) != privileged {
					t.Errorf("want %q to be shown: %v", unicast, privileged)
				}
			}
			if got.Status != 0 || !strings.Contains(got.Stdout, "198.51.100.2 on eth0 (h2.local)") {
				t.Errorf("status %d, or no summary", got.Status)
			}
		}
	})
}

func TestMonitorFollowsInterfacesAndTellsThemApart(t *testing.T) {
	eachWay(t, func(t *testing.T, l *lab.Lab, privileged bool) {
		here, there := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		if got := here.Run("hail", "monitor", "-t", "100ms"); got.Status != 1 || got.Stdout != "No packets.\n" {
			t.Errorf("on a silent link: %+v", got)
		}
		monitor := startMonitor(t, here, privileged, "--count", "1", "--type", "TXT")
		here.IP(fmt.Sprint("link add late0 type veth peer name far0 netns ", there.PID), "addr add 203.0.113.1/24 dev late0", "link set late0 up")
		there.IP("addr add 203.0.113.2/24 dev far0", "link set far0 up")
		lab.Eventually(t, "it hears the new interface", func() bool {
			there.Run("hail", "resolve", "-i", "far0", "-t", "300ms", "Nobody", "ipp")
			return strings.Contains(monitor.Stdout.String(), "1 packet and")
		})
		if got := monitor.Wait(); got.Status != 0 || !strings.Contains(got.Stdout, " late0 203.0.113.2 > ") || strings.Contains(got.Stdout, "eth0") {
			t.Errorf("%+v", got)
		}
	})
}

// decodedByHail has a line for each packet of a file, and decodedByTshark the same line.
func decodedByHail(t *testing.T, h *lab.Host, file string) (lines []string) {
	t.Helper()
	for line := range strings.Lines(h.Output("hail", "monitor", "--json", "-r", file)) {
		var p struct {
			Event, Source, Destination string
			Time                       time.Time
			Bytes                      int
			TTL                        int `json:"ip_ttl"`
			Questions                  []struct{ Name string }
			Answers, Additional        []struct{}
		}
		if err := json.Unmarshal([]byte(line), &p); err != nil {
			t.Fatal(err)
		}
		var names []string
		for _, q := range p.Questions {
			names = append(names, strings.TrimSuffix(q.Name, "."))
		}
		if p.Event == "packet" {
			line := fmt.Sprintf("%d.%09d %s %s %d %d %s %d %d", p.Time.Unix(), p.Time.Nanosecond(),
				p.Source, p.Destination, p.TTL, p.Bytes+8, strings.Join(names, ","), len(p.Answers), len(p.Additional))
			lines = append(lines, strings.Join(strings.Fields(line), " "))
		}
	}
	return lines
}

func decodedByTshark(h *lab.Host, file, filter string) (lines []string) {
	args := []string{"-n", "-r", file, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-Y", filter, "-T", "fields"}
	for field := range strings.FieldsSeq("frame.time_epoch ip.src ipv6.src ip.dst ipv6.dst ip.ttl ipv6.hlim udp.length dns.qry.name dns.count.answers dns.count.add_rr") {
		args = append(args, "-e", field)
	}
	for line := range strings.Lines(h.Output("tshark", args...)) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}

func TestTsharkAndMonitorReadEachOthersFiles(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "tshark", "dumpcap")
		listener, publisher := l.Host(lab.DualStack), l.Host(lab.DualStack)
		dir := t.TempDir()
		path := func(name string) string { return filepath.Join(dir, name) }
		theirs := map[string][]string{"ethernet.pcapng": {"-i", "eth0"}, "cooked.pcap": {"-i", "any", "-P"}}
		ours := map[string]bool{"root.pcapng": true, "rootless.pcap": false}
		var capturers []*lab.Process
		for name, args := range theirs {
			dumpcap := listener.Start("dumpcap", append(args, "-w", path(name))...)
			dumpcap.Stderr.Await("^File: ")
			capturers = append(capturers, dumpcap)
		}
		for name, privileged := range ours {
			capturers = append(capturers, startMonitor(t, listener, privileged, "--summary", "-w", path(name)))
		}

		// Its TXT record needs IP fragments.
		service := []string{"publish", "Large", "ipp", "631"}
		for i := range 12 {
			service = append(service, fmt.Sprintf("k%d=%s", i, strings.Repeat("v", 200)))
		}
		publish := publisher.Start("hail", service...)
		files := slices.Concat(slices.Collect(maps.Keys(theirs)), slices.Collect(maps.Keys(ours)))
		for _, name := range files {
			lab.Eventually(t, name+" has the record over both IP versions", func() bool {
				shown := listener.Run("hail", "monitor", "-r", path(name), "--type", "TXT").Stdout
				return regexp.MustCompile(`224.0.0.251 response, 2\d\d\d bytes`).MatchString(shown) && regexp.MustCompile(`ff02::fb response, 2\d\d\d bytes`).MatchString(shown)
			})
		}
		publish.Stop()
		for _, capturer := range capturers {
			capturer.Stop()
		}

		for _, name := range files {
			filter := "mdns"
			if theirs[name] == nil { // a virtual card leaves the real ones unfinished
				filter += ` && udp.checksum.status == "Good" && !(ip.checksum.status == "Bad") && !_ws.malformed`
			}
			if diff := cmp.Diff(decodedByTshark(listener, path(name), filter), decodedByHail(t, listener, path(name))); diff != "" {
				t.Errorf("%s (-tshark +hail):\n%s", name, diff)
			}
		}
	})
}
