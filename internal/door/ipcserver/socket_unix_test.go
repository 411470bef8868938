//go:build unix

package ipcserver_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/simtest"
)

const patience = 30 * time.Second

// socketDaemon listens on a real Unix socket. Its link is still simulated.
type socketDaemon struct {
	*testDaemon
	address ipc.Address
}

func shortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "ipc") //nolint:usetesting // a socket's path is limited to about 100 bytes
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func newSocketDaemon(t *testing.T) *socketDaemon { return newDaemon(simtest.New(t, 1)).listen() }

func (d *testDaemon) listen() *socketDaemon {
	address := ipc.Address{Network: "unix", Endpoint: filepath.Join(shortDir(d.T), "s")}
	listener, err := ipcserver.Listen(address)
	must(d.T, err)
	d.Serve(listener)
	return &socketDaemon{d, address}
}

func (d *socketDaemon) dial() *net.UnixConn {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: d.address.Endpoint})
	must(d.T, err)
	d.T.Cleanup(func() { conn.Close() })
	must(d.T, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

// busy returns a shared socket, both raw and wrapped.
func (d *socketDaemon) busy() (*net.UnixConn, *ipcclient.Conn) {
	raw := d.dial()
	conn := ipcclient.NewConn(raw)
	must(d.T, conn.Call(d.T.Context(), request(ipc.OpConnection, 0)))
	return raw, conn
}

func (d *socketDaemon) wantServing() {
	d.T.Helper()
	conn := ipcclient.NewConn(d.dial())
	defer conn.Close()
	if version, err := conn.Version(d.T.Context()); version != 16610000 {
		d.T.Fatalf("the version is %d, %v", version, err)
	}
}

func encode(t *testing.T, r ipc.Request) []byte {
	message, err := r.Append(nil)
	must(t, err)
	return message
}

func prefixed(r ipc.Request, path string) ipc.Request {
	r.Prefix, r.StatusPath = ipc.PathPrefix, path
	return r
}

func private(context byte, instance string) ipc.Request {
	return onInterface(register(context, instance, "_x._tcp", 1), ipc.InterfaceLocalOnly)
}

// pass sends b with one end of each of count socket pairs, and returns their other ends.
func pass(t *testing.T, conn *net.UnixConn, b []byte, count int) []net.Conn {
	var ours []net.Conn
	var theirs []int
	for range count {
		pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
		must(t, err)
		defer syscall.Close(pair[1])
		file := os.NewFile(uintptr(pair[0]), "pair")
		end, err := net.FileConn(file)
		must(t, errors.Join(err, file.Close(), end.SetDeadline(time.Now().Add(patience))))
		t.Cleanup(func() { end.Close() })
		ours, theirs = append(ours, end), append(theirs, pair[1])
	}
	_, _, err := conn.WriteMsgUnix(b, syscall.UnixRights(theirs...), nil)
	must(t, err)
	return ours
}

// wantAll checks all that comes before the other side closes, which shows that it kept no copy of the socket.
func wantAll(t *testing.T, what string, conn io.Reader, want string) {
	t.Helper()
	if got, err := io.ReadAll(conn); string(got) != want || err != nil && !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("%s gave %q, %v; want %q and then its end", what, got, err, want)
	}
}

const statusOK, statusBadParam = "\x00\x00\x00\x00", "\xff\xfe\xff\xfc"

func TestStatusOnAPassedDescriptor(t *testing.T) {
	d := newSocketDaemon(t)
	raw, conn := d.busy()
	if err := conn.Call(t.Context(), browse(1, "nonsense")); !errors.Is(err, ipc.BadParam) {
		t.Errorf("got %v", err)
	}
	// One read may bring a cancel, a whole request and several descriptors.
	ends := pass(t, raw, append(encode(t, request(ipc.OpCancel, 1)), encode(t, prefixed(private(2, "A"), ""))...), 20)
	wantAll(t, "the first descriptor", ends[0], statusOK)
	for _, surplus := range ends[1:] {
		wantAll(t, "a surplus descriptor", surplus, "")
	}
	if reply, err := conn.Read(); reply.Instance != "A" || reply.Context != (ipc.Context{2}) {
		t.Errorf("got %+v, %v", reply, err)
	}
}

func TestStatusOnANamedSocket(t *testing.T) {
	d := newSocketDaemon(t)
	raw, _ := d.busy()
	path := filepath.Join(shortDir(t), "status")
	listener, err := net.Listen("unix", path)
	must(t, err)
	defer listener.Close()
	for _, b := range encode(t, prefixed(browse(1, "nonsense"), path)) {
		_, err := raw.Write([]byte{b})
		must(t, err)
	}
	status, err := listener.Accept()
	must(t, err)
	defer status.Close()
	wantAll(t, "the named socket", status, statusBadParam)

	if os.Geteuid() == 0 { // only root can give a file away
		must(t, os.Chown(path, 1, 1))
		_, err = raw.Write(encode(t, prefixed(browse(1, "_x._tcp"), path)))
		must(t, err)
		wantAll(t, "naming another user's socket", raw, "")
	}
}

func TestSpecialRequests(t *testing.T) {
	conn := newSocketDaemon(t).dial()
	wantAll(t, "the BPF descriptor", pass(t, conn, encode(t, request(ipc.OpSendBPF, 0)), 1)[0], "")
	_, err := conn.Write(slices.Concat(
		encode(t, request(ipc.OpGetPID, 0)), encode(t, request(40, 0)),
		encode(t, with(request(ipc.OpGetProperty, 0), func(r *ipc.Request) { r.Property = "Other" })),
		encode(t, request(ipc.OpDelegate, 0))))
	must(t, errors.Join(err, conn.CloseWrite()))
	wantAll(t, "the socket", conn, statusOK+"\xff\xff\xff\xff"+statusBadParam+statusBadParam+statusOK)
}

func TestClientsThatAreDropped(t *testing.T) {
	d := newSocketDaemon(t)
	sound := encode(t, browse(1, "_x._tcp"))
	changed := func(at int, b ...byte) []byte { return slices.Concat(sound[:at], b, sound[at+len(b):]) }
	for name, message := range map[string][]byte{
		"a wrong version":      changed(3, 2),
		"a length over 70000":  changed(4, 0, 1, 0x11, 0x71)[:ipc.HeaderSize],
		"a body too short":     changed(7, 9)[:ipc.HeaderSize+9],
		"cancel while idle":    encode(t, request(ipc.OpCancel, 0)),
		"a record while idle":  encode(t, addressRecord(0, 0, "a.local", 1)),
		"an update while idle": encode(t, edit(ipc.OpUpdateRecord, 0, 0, 0, "")),
	} {
		conn := d.dial()
		_, err := conn.Write(message)
		must(t, err)
		wantAll(t, name, conn, "")
	}

	watcher := ipcclient.NewConn(d.dial())
	must(t, watcher.Call(t.Context(), onInterface(browse(0, "_x._tcp"), ipc.InterfaceLocalOnly)))
	passed := encode(t, prefixed(browse(2, "_x._tcp"), ""))
	for name, misbehave := range map[string]func(*net.UnixConn) []byte{
		"no descriptor":       func(*net.UnixConn) []byte { return passed },
		"an unreachable path": func(*net.UnixConn) []byte { return encode(t, prefixed(browse(2, "_x._tcp"), d.address.Endpoint+"x")) },
		"an early descriptor": func(conn *net.UnixConn) []byte {
			wantAll(t, "the early descriptor", pass(t, conn, passed[:30], 1)[0], "")
			return passed[30:]
		},
	} {
		raw, conn := d.busy()
		must(t, conn.Call(t.Context(), with(private(1, name), func(r *ipc.Request) { r.Options = ipc.NoReply })))
		_, err := raw.Write(misbehave(raw))
		must(t, err)
		wantAll(t, name, raw, "")
		for _, added := range []bool{true, false} {
			if reply, err := watcher.Read(); reply.Instance != name || reply.Flags.Has(ipc.FlagAdd) != added {
				t.Errorf("its service should come and go, but got %+v, %v", reply, err)
			}
		}
	}
}

func TestStuckClientsStallNobody(t *testing.T) {
	d := newSocketDaemon(t)
	d.SetLimits(ipcserver.Limits{QueuedBytes: 100_000})
	_, err := d.dial().Write(encode(t, browse(1, "_x._tcp"))[:35])
	must(t, err)
	d.wantServing()

	// A pipe that is full, or a file, must not be written to as if it were a status socket.
	raw, conn := d.busy()
	reader, writer, err := os.Pipe()
	must(t, err)
	defer reader.Close()
	_, _, err = raw.WriteMsgUnix(encode(t, prefixed(browse(1, "_y._tcp"), "")), syscall.UnixRights(int(writer.Fd())), nil)
	must(t, errors.Join(err, writer.Close()))
	wantAll(t, "a pipe", reader, "")

	deaf, deafConn := d.busy()
	must(t, deafConn.Call(t.Context(), with(private(1, "Deaf"), func(r *ipc.Request) { r.RegType = "_deaf._tcp" })))
	for i := range byte(50) {
		must(t, deafConn.Call(t.Context(), onInterface(browse(2+i, "_x._tcp"), ipc.InterfaceLocalOnly)))
	}
	for i := 0; d.log.Count("client_queue_bytes") == 0; i++ {
		if i == 5000 {
			t.Fatal("the queue has no bound")
		}
		must(t, conn.Call(t.Context(), with(private(1, fmt.Sprint("Service ", i)), func(r *ipc.Request) { r.Options = ipc.NoReply })))
	}
	if _, err := io.Copy(io.Discard, deaf); err != nil {
		t.Errorf("the client that did not read was not disconnected: %v", err)
	}
	must(t, conn.Call(t.Context(), with(flagged(private(9, "Deaf"), ipc.FlagNoAutoRename), func(r *ipc.Request) { r.RegType, r.Port = "_deaf._tcp", 2 })))
	if reply, err := conn.Read(); reply.Code != ipc.OK || err != nil {
		t.Errorf("its name should be free, but got %+v, %v", reply, err)
	}
}

func TestAUserOverItsLimitLosesOnlyTheLongestQueue(t *testing.T) {
	d := newSocketDaemon(t)
	d.SetLimits(ipcserver.Limits{QueuedBytes: 10_000})
	deaf := func(regType string) net.Conn { // a pipe, which has no buffer
		ours, theirs := net.Pipe()
		t.Cleanup(func() { ours.Close() })
		d.ServeConn(theirs)
		_, err := ours.Write(encode(t, onInterface(browse(1, regType), ipc.InterfaceLocalOnly)))
		must(t, errors.Join(err, ours.SetDeadline(time.Now().Add(patience)), ipc.ReadStatus(ours)))
		return ours
	}
	longest, others := deaf("_y._tcp"), make([]net.Conn, 8)
	for i := range others {
		others[i] = deaf("_x._tcp")
	}

	_, publisher := d.busy()
	publish := func(regType string, i int) {
		must(t, publisher.Call(t.Context(), with(private(1, fmt.Sprint(1000+i)), func(r *ipc.Request) { r.RegType, r.Options = regType, ipc.NoReply })))
	}
	for i := range 120 { // most of one client's limit
		publish("_y._tcp", i)
	}
	published := 0
	for ; d.log.Count("client_queue_bytes") == 0; published++ {
		if published == 120 {
			t.Fatal("the user's queues have no bound")
		}
		publish("_x._tcp", published)
	}
	if _, err := io.Copy(io.Discard, longest); err != nil {
		t.Errorf("the longest queue's client was not disconnected: %v", err)
	}
	for _, other := range others {
		for conn, left := ipcclient.NewConn(other), published; left > 0; left-- {
			_, err := conn.Read()
			must(t, err)
		}
	}
}

func TestOneLargeBurstDoesNotDropAClientThatReads(t *testing.T) {
	const services = 300
	d := newSocketDaemon(t)
	d.SetLimits(ipcserver.Limits{QueuedBytes: 10_000})
	_, publisher := d.busy()
	for i := range services {
		must(t, publisher.Call(t.Context(), with(private(1, fmt.Sprint("Service ", i)), func(r *ipc.Request) { r.Options = ipc.NoReply })))
	}
	_, browser := d.busy()
	must(t, browser.Call(t.Context(), onInterface(browse(1, "_x._tcp"), ipc.InterfaceLocalOnly)))
	for range services {
		_, err := browser.Read()
		must(t, err)
	}
}

func TestLimitsAreSharedByAUsersClients(t *testing.T) {
	d := newSocketDaemon(t)
	d.SetLimits(ipcserver.Limits{OperationsPerUser: 2, ConnectionsPerUser: 2})
	_, first := d.busy()
	_, second := d.busy()
	wantAll(t, "a third connection", d.dial(), "")
	must(t, first.Call(t.Context(), browse(1, "_x._tcp")))
	must(t, first.Call(t.Context(), addressRecord(2, 0, "a.local", 1)))
	if err := second.Call(t.Context(), browse(1, "_x._tcp")); !errors.Is(err, ipc.Refused) {
		t.Errorf("a third operation gives %v", err)
	}
	uid := fmt.Sprint("uid=", os.Geteuid())
	if d.log.Count("operations_per_user", uid) != 1 || d.log.Count("connections_per_user", uid) != 1 {
		t.Errorf("the log is\n%s", &d.log)
	}
	first.Close()
	eventually(t, "the first client's operations are given back", func() bool { return second.Call(t.Context(), browse(1, "_x._tcp")) == nil })
	must(t, second.Call(t.Context(), browse(2, "_x._tcp")))
}

func TestListenReplacesOnlyAStaleSocket(t *testing.T) {
	d := newSocketDaemon(t)
	if _, err := ipcserver.Listen(d.address); err == nil || !strings.Contains(err.Error(), "another daemon is listening") {
		t.Errorf("on a live socket: %v", err)
	}
	d.wantServing()

	address := ipc.Address{Network: "unix", Endpoint: filepath.Join(shortDir(t), "new", "s")}
	for range 2 {
		listener, err := ipcserver.Listen(address)
		must(t, err)
		listener.(*net.UnixListener).SetUnlinkOnClose(false) // as if it were killed
		must(t, listener.Close())
	}
	if file, err := os.Stat(address.Endpoint); err != nil || file.Mode().Perm() != 0o666 {
		t.Errorf("every user should be able to connect: %v, %v", file, err)
	}
	must(t, errors.Join(os.Remove(address.Endpoint), os.WriteFile(address.Endpoint, []byte("precious"), 0o600)))
	if _, err := ipcserver.Listen(address); err == nil || !strings.Contains(err.Error(), "not a socket") {
		t.Errorf("on a file: %v", err)
	}
}
