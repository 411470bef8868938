package serve

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

// updatable returns the arguments for a primary that the key may update and transfer.
func (s *site) updatable(more string) []string {
	s.write("site.zone", zoneHead)
	return []string{"--config", s.write("serve.toml", "state_dir = 'state'\n"+keyTOML+
		"[[zone]]\nfile = 'site.zone'\nallow_update = [{ key = 'key' }]\nallow_transfer = [{ key = 'key' }]\n"+more)}
}

func TestKnotFollowsWhatNsupdateChanges(t *testing.T) {
	inSite(t, []string{"knotd", "nsupdate", "dig"}, func(s *site) {
		s.serve(s.updatable("notify = [{ address = '198.51.100.2', key = 'key' }]")...)
		s.knot("zone:\n  - domain: site.test\n    master: hail\n")
		s.await("@198.51.100.2 ns.site.test", "198.51.100.1")
		for _, step := range []struct {
			commands, flags, failure, then string
		}{
			{"update add www.site.test 60 A 192.0.2.1", "", "REFUSED", ""},
			{"update add www.site.test 60 A 192.0.2.1", "-y hmac-sha256:key:YWJj", "NOTAUTH(BADSIG)", ""},
			{"prereq nxdomain www.site.test\nupdate add www.site.test 60 A 192.0.2.1", "-y " + keyFlag, "", "192.0.2.1"},
			{"prereq nxdomain www.site.test\nupdate add www.site.test 60 A 192.0.2.9", "-y " + keyFlag, "YXDOMAIN", "192.0.2.1"},
			{"update delete www.site.test A\nupdate add www.site.test 60 A 192.0.2.2", "-v -y " + keyFlag, "", "192.0.2.2"},
			{"update delete www.site.test", "-y " + keyFlag, "", ""},
		} {
			result := s.nsupdate("198.51.100.1", step.commands, strings.Fields(step.flags)...)
			if s.wantIn(result.Stdout+result.Stderr, step.failure); (result.Status == 0) != (step.failure == "") {
				t.Fatalf("%s: %+v", step.commands, result)
			}
			s.await("@198.51.100.2 www.site.test", step.then) // the refresh timer is an hour, so this takes a NOTIFY
		}
	})
}

func TestHailFollowsKnotAndKeepsItsCopy(t *testing.T) {
	inSite(t, []string{"knotd", "nsupdate", "dig"}, func(s *site) {
		var hosts strings.Builder
		for i := range 3000 { // for a transfer of several messages
			fmt.Fprintf(&hosts, "h%d TXT \"the text of a host\"\n", i)
		}
		s.write("site.test.zone", zoneHead+hosts.String())
		knot := s.knot("zone:\n  - domain: site.test\n    notify: hail\n")
		config := s.write("serve.toml", "state_dir = 'state'\n"+keyTOML+
			"[[zone]]\nname = 'site.test'\nprimaries = [{ address = '198.51.100.2', key = 'key', source = '198.51.100.1' }]")
		hail := s.serve("--config", config)
		s.await("@198.51.100.1 h2999.site.test TXT", `"the text of a host"`)
		s.nsupdate("198.51.100.2", "update add www.site.test 60 A 192.0.2.1", "-y", keyFlag)
		hail.Stderr.Expect("transferred in.* serial=2")

		knot.Stop()
		hail.Stop()
		s.serve("--config", config)
		s.await("@198.51.100.1 www.site.test", "192.0.2.1")
	})
}

func (s *site) wantHosts(from, to int, present bool) {
	s.t.Helper()
	conn := s.dial("tcp", "198.51.100.1:53")
	for i := from; i < to; i++ {
		if reply := conn.Ask(dnstest.Query(fmt.Sprintf("h%d.site.test.", i), dns.TypeTXT)); (len(reply.Answer) == 1) != present {
			s.t.Fatalf("host %d should be present: %v\n%v", i, present, reply)
		}
	}
}

func hostRecord(i int) string { return fmt.Sprintf("h%d.site.test. 60 TXT %0250d", i, i) }

func TestAcknowledgedUpdatesSurviveKill9(t *testing.T) {
	inSite(t, nil, func(s *site) {
		args, acknowledged := s.updatable(""), 0
		for range 4 {
			hail := s.serve(args...)
			s.wantHosts(0, acknowledged, true)
			conn := s.dial("tcp", "198.51.100.1:53")
			for i := range 60 {
				conn.Send(addition(t, hostRecord(acknowledged+i)))
			}
			for range 20 { // the rest are under way when the server dies
				if reply := conn.Receive(); reply.Rcode != dns.RcodeSuccess {
					t.Fatal(reply)
				}
				acknowledged++
			}
			hail.Signal(syscall.SIGKILL)
			hail.Wait()
		}
		s.serve(args...)
		s.wantHosts(0, acknowledged, true)
	})
}

func TestAFullDiskRefusesTheUpdateAndLosesNothing(t *testing.T) {
	inSite(t, nil, func(s *site) {
		args := s.updatable("")
		s.server.Shell(fmt.Sprintf("mkdir %[1]s; mount -t tmpfs -o size=48k tmpfs %[1]s; head -c 16384 /dev/zero >%[1]s/ballast", s.path("state")))
		hail := s.serve(args...)
		add := func(i int) int {
			conn := s.dial("udp", "198.51.100.1:53")
			conn.Send(addition(t, hostRecord(i)))
			return conn.Receive().Rcode
		}
		stored := 0
		for stored < 200 && add(stored) == dns.RcodeSuccess {
			stored++
		}
		hail.Stderr.Expect("refused an update.*no space left on device")
		check := func() {
			t.Helper()
			if code := add(stored); code != dns.RcodeServerFailure || stored == 0 {
				t.Errorf("after %d updates: %s", stored, dns.RcodeToString[code])
			}
			s.wantHosts(0, stored, true)
			s.wantHosts(stored, stored+1, false)
		}
		check()
		hail.Signal(syscall.SIGKILL)
		hail.Wait()
		s.serve(args...)
		check()

		s.server.Shell("rm " + s.path("state/ballast"))
		if code := add(stored); code != dns.RcodeSuccess {
			t.Errorf("with room again: %s", dns.RcodeToString[code])
		}
		s.wantHosts(0, stored+1, true)
	})
}
