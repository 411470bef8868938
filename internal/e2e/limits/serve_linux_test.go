package limits

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
)

const soundZone = "$ORIGIN local.\n$TTL 60\n@ SOA ns admin 1 60 60 60 60\n@ NS ns\nns A 192.0.2.1\nWeb._http._tcp SRV 0 0 80 victim\n"

func besiegeServer(t *testing.T, l *lab.Lab, mebibytes int, zone string) *siege {
	s := &siege{t: t, host: l.Host(lab.IPv4Only), mebibytes: mebibytes}
	s.server = netip.AddrPortFrom(s.host.IPv4, 53)
	s.process = capped(s.host, "serve", "--listen", s.server.String(), zone)
	s.process.Stderr.Await("listening")
	s.honest = listen(t, l.Host(lab.IPv4Only), "0.0.0.0:0")
	return s
}

func TestZonesPastTheLimitsLeaveTheOldOneServed(t *testing.T) {
	run(t, func(l *lab.Lab) {
		zone := l.File("zone", soundZone)
		s := besiegeServer(t, l, usualCap, zone)
		deep := l.File("empty", "")
		for range 11 {
			deep = l.File("part", strings.Repeat("$INCLUDE "+deep+"\n", 100)) // 100^11 files, if they were all read
		}
		for _, c := range []struct{ line, want string }{
			{"$GENERATE 0-2147483647 h$ A 192.0.2.1", "passes the limit of 10000000 records"},
			{"$INCLUDE " + l.File("cycle", "$INCLUDE "+zone), "includes itself"},
			{"$INCLUDE " + deep, "nested past the limit of 10 files"},
			{"$INCLUDE /dev/zero", "not a regular file"},
		} {
			if err := os.WriteFile(zone, []byte(soundZone+c.line+"\n"), 0o644); err != nil {
				t.Fatal(err)
			}
			if result := capped(s.host, "zone", "check", zone).Wait(); result.Status != 1 || !strings.Contains(result.Stdout+result.Stderr, c.want) {
				t.Errorf("checking %s gives %+v", c.line, result)
			}
			s.process.Signal(syscall.SIGHUP)
			s.wantAnswer()
			s.process.Stderr.Await(c.want)
		}
		s.lift()
	})
}

func TestFloodOfDNSConnections(t *testing.T) {
	const most, mostFromOne, addresses = 10_000, 100, 105
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil || files.Max < 2*most {
		lab.Unavailable(t, fmt.Sprintf("a process may not open %d files", 2*most))
	}
	run(t, func(l *lab.Lab) {
		s := besiegeServer(t, l, 2*usualCap, l.File("zone", soundZone))
		for k := range addresses {
			dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+k))}, Timeout: lab.Patience}
			s.host.InNetwork(func() error {
				for range mostFromOne + 10 {
					conn, err := dialer.Dial("tcp", s.server.String())
					if err != nil {
						return err
					}
					t.Cleanup(func() { conn.Close() })
				}
				return nil
			})
			s.wantAnswer()
		}
		// The server's own descriptors are a few more.
		if open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.process.PID())); err != nil || len(open) > most+50 {
			t.Errorf("it has %d descriptors, %v", len(open), err)
		}
		wantInLog(t, s.lift(), "connections")
	})
}
