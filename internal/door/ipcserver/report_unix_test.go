//go:build unix

package ipcserver_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
)

func propertyRequest(name string) ipc.Request {
	return ipc.Request{Header: ipc.Header{Op: ipc.OpGetProperty}, Property: name}
}

// newReportingDaemon counts the reports that it makes, and has a client with that many services.
func newReportingDaemon(t *testing.T, services int) (*socketDaemon, *atomic.Int32) {
	l, made := simtest.New(t, 1), new(atomic.Int32)
	stack, d := l.Named("host"), &testDaemon{Link: l}
	d.Server = ipcserver.New(stack, d.log.Logger())
	t.Cleanup(func() { d.Close() })
	d.Status = func(request status.Request) *status.Report {
		made.Add(1)
		return status.Take(stack, -1, request, d.Report)
	}
	d.SetLimits(ipcserver.Limits{QueuedBytes: 10_000})
	listening := d.listen()
	_, publisher := listening.busy()
	for i := range services {
		must(t, publisher.Call(t.Context(), with(private(1, fmt.Sprintf("%063d", i)), func(r *ipc.Request) { r.Options = ipc.NoReply })))
	}
	return listening, made
}

func TestReportMayBeLargerThanTheQueue(t *testing.T) {
	d, _ := newReportingDaemon(t, 500)
	for all, listed := range map[bool]int{false: 10, true: 500} {
		r, err := status.Ask(t.Context(), []ipc.Address{d.address}, all)
		must(t, err)
		if c := r.Clients[0]; c.PublicationCount != 500 || len(c.Publications) != listed || *c.UID != int64(os.Geteuid()) || runtime.GOOS == "linux" && c.PID != os.Getpid() {
			t.Errorf("%v has %d publications, of which %d are listed", c.Process, c.PublicationCount, len(c.Publications))
		}
	}
}

func TestReportKeepsItsPlaceInTheProtocol(t *testing.T) {
	d, _ := newReportingDaemon(t, 1)
	conn, version := d.dial(), encode(t, propertyRequest(ipc.PropertyVersion))
	_, err := conn.Write(slices.Concat(version, encode(t, propertyRequest(ipc.PropertyStatus)), version))
	must(t, err)
	for i, first := range []byte{0, '{', 0} {
		must(t, ipc.ReadStatus(conn))
		if value, err := ipc.ReadProperty(conn); err != nil || value[0] != first {
			t.Fatalf("answer %d is %q, %v", i, value, err)
		}
	}

	raw, _ := d.busy()
	pass(t, raw, encode(t, prefixed(propertyRequest(ipc.PropertyStatus), "")), 1)
	if err := ipc.ReadStatus(raw); !errors.Is(err, ipc.BadParam) {
		t.Errorf("a busy socket gets %v", err)
	}
	if _, err := status.Ask(t.Context(), []ipc.Address{newSocketDaemon(t).address}, false); !errors.Is(err, status.ErrNotHail) {
		t.Errorf("a daemon that refuses the property, as Apple's does, gives %v", err)
	}
}

func TestUnreadReportsDoNotPileUp(t *testing.T) {
	d, made := newReportingDaemon(t, 3000) // which is more than a socket holds
	var deaf []io.Closer
	for range 5 {
		conn := d.dial()
		_, err := conn.Write(encode(t, propertyRequest(ipc.PropertyFullStatus)))
		must(t, err)
		deaf = append(deaf, conn)
		eventually(t, "the first report is made", func() bool { return made.Load() > 0 })
	}
	if d.wantServing(); made.Load() != 1 {
		t.Errorf("one user holds %d reports", made.Load())
	}
	for _, conn := range deaf {
		conn.Close()
	}
	_, err := ipcclient.NewConn(d.dial()).Property(t.Context(), ipc.PropertyStatus)
	must(t, err)
}
