package ipcserver_test

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

// testDaemon is a server for the host "host" on a simulated link.
type testDaemon struct {
	*simtest.Link
	*ipcserver.Server
	log simtest.Log
}

func newDaemon(l *simtest.Link) *testDaemon {
	d := &testDaemon{Link: l}
	d.Server = ipcserver.New(l.Named("host"), d.log.Logger())
	l.T.Cleanup(func() { d.Close() })
	l.Listen()
	return d
}

// withDaemon runs body in synthetic time, once the host's own announcements are over.
func withDaemon(t *testing.T, body func(*testDaemon)) {
	t.Helper()
	simtest.Run(t, func(l *simtest.Link) {
		d := newDaemon(l)
		simtest.Pass(10 * time.Second)
		l.Sent()
		body(d)
	})
}

// session is a client on a pipe, so on a busy socket it sends NOERRSD.
type session struct {
	t       *testing.T
	conn    *ipcclient.Conn
	reading bool

	mu      sync.Mutex
	replies []ipc.Reply
}

func (d *testDaemon) session() *session {
	ours, theirs := net.Pipe()
	d.ServeConn(theirs)
	d.T.Cleanup(func() { ours.Close() })
	return &session{t: d.T, conn: ipcclient.NewConn(ours)}
}

// start opens a socket for one request, which must be taken.
func (d *testDaemon) start(r ipc.Request) *session {
	d.T.Helper()
	s := d.session()
	s.wantStatus(r, ipc.OK)
	return s
}

func (d *testDaemon) shared() *session { return d.start(request(ipc.OpConnection, 0)) }

func request(op ipc.Op, context byte) ipc.Request {
	return ipc.Request{Header: ipc.Header{Op: op, Context: ipc.Context{context}}}
}

func (s *session) wantStatus(r ipc.Request, want ipc.Code) {
	s.t.Helper()
	err := s.conn.Call(s.t.Context(), r)
	if err == nil && !s.reading && r.Op.IsLasting() {
		s.reading = true
		go s.read()
	}
	simtest.Pass(0)
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.replies, func(r ipc.Reply) bool { return r.Op == ipc.ReplyRefusal }); i >= 0 {
		err = s.replies[i].Code
		s.replies = slices.Delete(s.replies, i, i+1)
	}
	if !errors.Is(err, want.Err()) {
		s.t.Errorf("the status is %v, want %v, for %+v", err, want.Err(), r)
	}
}

func (s *session) read() {
	for {
		reply, err := s.conn.Read()
		if err != nil {
			return
		}
		s.mu.Lock()
		s.replies = append(s.replies, reply)
		s.mu.Unlock()
	}
}

// want lets time pass, and checks the replies since the last check, in order.
func (s *session) want(reason string, wait time.Duration, want ...string) {
	s.t.Helper()
	simtest.Pass(wait)
	s.mu.Lock()
	defer s.mu.Unlock()
	var got []string
	for _, r := range s.replies {
		got = append(got, summarise(r))
	}
	if s.replies = nil; !slices.Equal(got, want) {
		s.t.Errorf("%s: got\n\t%s\nwant\n\t%s", reason, strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

// summarise gives op, context, flags in hex, interface, any error, and the fields that are set.
func summarise(r ipc.Reply) string {
	parts := []string{fmt.Sprintf("%d #%d %x if%d", r.Op, r.Context[0], uint32(r.Flags), r.Interface)}
	if r.Code != ipc.OK {
		parts = append(parts, strings.Fields(r.Code.Error())[0])
	}
	parts = append(parts, r.Instance, r.RegType, r.Domain, r.Name, r.Host)
	if r.Type != 0 {
		parts = append(parts, fmt.Sprint(r.Type, " ttl", r.TTL))
	}
	if r.Port != 0 {
		parts = append(parts, fmt.Sprint(":", r.Port))
	}
	if r.Data != "" {
		parts = append(parts, fmt.Sprintf("%q", r.Data))
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

func (d *testDaemon) wantAnswers(reason, name string, kind wire.Type, want ...string) {
	d.T.Helper()
	if got := d.Ask(name, kind); !slices.Equal(got, want) {
		d.T.Errorf("%s: %s %v is answered with %q, want %q", reason, name, kind, got, want)
	}
}

func with(r ipc.Request, edit func(*ipc.Request)) ipc.Request {
	edit(&r)
	return r
}

func flagged(r ipc.Request, flags ipc.Flags) ipc.Request {
	r.Flags |= flags
	return r
}

func onInterface(r ipc.Request, iface ipc.Interface) ipc.Request {
	r.Interface = iface
	return r
}

func register(context byte, instance, regType string, port uint16) ipc.Request {
	r := request(ipc.OpRegisterService, context)
	r.Instance, r.RegType, r.Port = instance, regType, port
	return r
}

func browse(context byte, regType string) ipc.Request {
	r := request(ipc.OpBrowse, context)
	r.RegType = regType
	return r
}

func resolve(instance, regType string) ipc.Request {
	r := request(ipc.OpResolve, 0)
	r.Service = ipc.Service{Instance: instance, RegType: regType, Domain: "local"}
	return r
}

func query(name string, kind wire.Type) ipc.Request {
	r := request(ipc.OpQuery, 0)
	r.Record = ipc.Record{Name: name, Type: kind, Class: wire.ClassIN}
	return r
}

func edit(op ipc.Op, context byte, index uint32, kind wire.Type, data wire.Data) ipc.Request {
	r := request(op, context)
	r.RecordIndex, r.Record = index, ipc.Record{Type: kind, Class: wire.ClassIN, Data: data}
	return r
}

func addressRecord(context byte, index uint32, name string, last byte) ipc.Request {
	r := flagged(edit(ipc.OpRegisterRecord, context, index, wire.TypeA, wire.Data([]byte{192, 0, 2, last})), ipc.FlagUnique)
	r.Name = name
	return r
}
