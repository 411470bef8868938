package lab_test

import (
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

func TestHostsReachEachOtherAndNothingElse(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h1, h2 := l.Host(lab.DualStack), l.Host(lab.IPv4Only)
		var listener net.Listener
		h1.InNetwork(func() (err error) {
			listener, err = net.Listen("tcp", h1.IPv4.String()+":80")
			return err
		})
		defer listener.Close()
		h2.InNetwork(func() error {
			conn, err := net.DialTimeout("tcp", listener.Addr().String(), 5*time.Second)
			if err != nil {
				return err
			}
			return conn.Close()
		})

		if routes := h2.Output("ip", "route"); strings.Contains(routes, "default") {
			t.Errorf("a host has a way out:\n%s", routes)
		}
		if got, want := h2.Shell("uname -n; cat /etc/resolv.conf; ls /run"), "h2\nnameserver 127.0.0.1\n"; !strings.HasPrefix(got, want) {
			t.Errorf("the host sees %q, want %q", got, want)
		}
	})
}

func TestVisitingAHostLeavesTheProcessInItsOwnNetwork(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		home, err := os.Readlink("/proc/self/ns/net")
		host := l.Host(lab.IPv4Only)
		var visits sync.WaitGroup
		for range 100 { // the scheduler chooses the threads, so give it many chances
			for range 8 {
				visits.Go(func() { host.InNetwork(func() error { return nil }) })
			}
			visits.Wait()
			time.Sleep(time.Millisecond)
		}
		if now, _ := os.Readlink("/proc/self/ns/net"); err != nil || now != home {
			t.Errorf("the process moved from %s to %s (%v)", home, now, err)
		}
	})
}
