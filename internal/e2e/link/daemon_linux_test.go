package link_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/wire"
)

// client is a socket to a host's daemon.
type client struct {
	*ipcclient.Conn
	t   *testing.T
	raw net.Conn
}

func dialUnix(t *testing.T, h *lab.Host) *client {
	conn, err := net.Dial("unix", h.Socket)
	if err != nil {
		t.Fatal(err)
	}
	return &client{ipcclient.NewConn(conn), t, conn}
}

func header(op ipc.Op, context byte, index uint32) ipc.Header {
	return ipc.Header{Op: op, Context: ipc.Context{context}, RecordIndex: index}
}

func (c *client) call(r ipc.Request, want ipc.Code) {
	c.t.Helper()
	if err := c.Call(c.t.Context(), r); !errors.Is(err, want.Err()) {
		c.t.Fatalf("op %d gives %v, want %v", r.Op, err, want.Err())
	}
}

// await reads replies until each of wants has been met by one.
func (c *client) await(wants ...func(ipc.Reply) bool) {
	c.t.Helper()
	for len(wants) > 0 {
		_ = c.raw.SetReadDeadline(time.Now().Add(lab.Patience))
		reply, err := c.Read()
		if err != nil {
			c.t.Fatalf("%d replies did not come: %v", len(wants), err)
		}
		wants = slices.DeleteFunc(wants, func(want func(ipc.Reply) bool) bool { return want(reply) })
	}
}

func record(op ipc.Op, added bool, data wire.Data) func(ipc.Reply) bool {
	return func(r ipc.Reply) bool {
		return r.Op == op && r.Code == ipc.OK && r.Flags.Has(ipc.FlagAdd) == added && r.Data == data
	}
}

func named(op ipc.Op, added bool, text string) func(ipc.Reply) bool {
	return func(r ipc.Reply) bool {
		return r.Op == op && r.Code == ipc.OK && r.Flags.Has(ipc.FlagAdd) == added && r.Instance+"|"+r.Domain == text
	}
}

func TestEveryOperationBetweenTwoDaemons(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h1, h2 := l.Host(lab.DualStack), l.Host(lab.DualStack)
		far := startDaemon(h1)
		startDaemon(h2)
		owner, asker := dialUnix(t, h1), dialUnix(t, h2)
		service := ipc.Service{Instance: "Lab", RegType: "_ipp._tcp", Domain: "local."}
		box := ipc.Record{Name: "box.local", Type: wire.TypeA, Class: wire.ClassIN, Data: "\xc0\x00\x02\x01"}

		if version, err := asker.Version(t.Context()); version == 0 {
			t.Fatal(err)
		}
		asker.call(ipc.Request{Header: header(ipc.OpSendBPF, 0, 0)}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpSetDomain, 0, 0), Service: service}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpRelease, 0, 0), Service: service}, ipc.Unsupported)
		dialUnix(t, h2).call(ipc.Request{Header: header(ipc.OpGetPID, 0, 0), Port: 5353}, ipc.OK)
		owner.call(ipc.Request{Header: header(ipc.OpConnection, 0, 0)}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpDelegate, 0, 0), PID: 1}, ipc.OK)

		asker.call(ipc.Request{Header: header(ipc.OpEnumerateDomains, 1, 0), Flags: ipc.FlagBrowseDomains}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpPortMapping, 2, 0), Protocol: ipc.ProtocolUDP, Port: 9}, ipc.OK)
		asker.await(named(ipc.ReplyDomain, true, "|local."), func(r ipc.Reply) bool { return r.Op == ipc.ReplyPortMapping && r.Port == 9 && r.ExternalPort == 0 })

		asker.call(ipc.Request{Header: header(ipc.OpBrowse, 3, 0), Service: service}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpResolve, 4, 0), Service: service}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpAddressLookup, 5, 0), Record: ipc.Record{Name: "h1.local"}}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpQuery, 6, 0), Record: box}, ipc.OK)
		asker.call(ipc.Request{Header: header(ipc.OpQuery, 7, 0), Record: ipc.Record{Name: "Lab._ipp._tcp.local", Type: wire.TypeNULL, Class: wire.ClassIN}}, ipc.OK)
		owner.call(ipc.Request{Header: header(ipc.OpRegisterService, 1, 0), Service: service, Port: 631, Record: ipc.Record{Data: "\x01a"}}, ipc.OK)
		owner.call(ipc.Request{Header: header(ipc.OpRegisterRecord, 2, 0), Flags: ipc.FlagUnique, Record: box}, ipc.OK)
		owner.await(named(ipc.ReplyServiceRegistered, true, "Lab|local."), record(ipc.ReplyRecordRegistered, false, ""))
		asker.await(named(ipc.ReplyBrowse, true, "Lab|local."), record(ipc.ReplyResolved, false, "\x01a"), record(ipc.ReplyQuery, true, box.Data),
			record(ipc.ReplyAddress, true, wire.Data(h1.IPv4.AsSlice())), record(ipc.ReplyAddress, true, wire.Data(h1.IPv6.AsSlice())))

		owner.call(ipc.Request{Header: header(ipc.OpAddRecord, 1, 0), Record: ipc.Record{Type: wire.TypeNULL, Data: "extra"}}, ipc.OK)
		owner.call(ipc.Request{Header: header(ipc.OpUpdateRecord, 1, ipc.PrimaryTXT), Record: ipc.Record{Data: "\x01b"}}, ipc.OK)
		asker.await(record(ipc.ReplyQuery, true, "extra"), record(ipc.ReplyResolved, false, "\x01b"))
		owner.call(ipc.Request{Header: header(ipc.OpRemoveRecord, 1, 0)}, ipc.OK)
		asker.await(record(ipc.ReplyQuery, false, "extra"))
		owner.call(ipc.Request{Header: header(ipc.OpCancel, 1, 0)}, ipc.OK)
		asker.await(named(ipc.ReplyBrowse, false, "Lab|local."))

		far.Signal(syscall.SIGKILL)
		far.Wait()
		asker.call(ipc.Request{Header: header(ipc.OpReconfirm, 0, 0), Record: box}, ipc.OK)
		asker.await(record(ipc.ReplyQuery, false, box.Data))
	})
}

func TestDNSSDBetweenTwoDaemonsAndWithNone(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h1, h2, bare := l.Host(lab.DualStack), l.Host(lab.DualStack), l.Host(lab.DualStack)
		startDaemon(h1, "--socket", "tcp://127.0.0.1:5354")
		h1.Env = append(h1.Env, "DNSSD_UDS_PATH=tcp://127.0.0.1:5354") // so that each status goes to a TCP port
		startDaemon(h2)
		wantText(t, "-V", h1.Output("dns-sd", "-V"), "version 1661.0.0")
		wantText(t, "a refusal", h1.Run("dns-sd", "-B", "_x._sctp").Stderr, "failed -65540")
		proxy := h1.Start("dns-sd", "-P", "Lab", "_ipp._tcp", "local", "631", "box.local", "192.0.2.1", "a=b")
		proxy.Stdout.Await(`service Lab\._ipp\._tcp\.local\.: Name now registered`)
		bare.Start("dns-sd", "-R", "Lab", "_ipp._tcp", ".", "1").Stdout.Await(`service Lab \(2\)\._ipp`)
		for _, h := range []*lab.Host{h2, bare} {
			wantText(t, "-L", h.Output("dns-sd", "-m", "-i", "eth0", "-L", "Lab", "_ipp._tcp"), "can be reached at box.local.:631", " a=b")
			wantText(t, "-G", h.Output("dns-sd", "-m", "-G", "v4", "box.local"), "192.0.2.1")
			h.Start("dns-sd", "-Z", "_ipp._tcp").Stdout.Await(`^Lab\._ipp\._tcp +SRV +0 0 631 box\.local\.`)
		}
		found := h2.Start("dns-sd", "-B", "_ipp._tcp").Stdout
		found.Await(`Add .* Lab$`)
		proxy.Stop()
		found.Await(`Rmv .* Lab$`)
	})
}

func TestDaemonsLife(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		us.Env = append(us.Env, "DNSSD_UDS_PATH=")
		const service = "[[service]]\nname = 'Static'\ntype = 'ssh'\nport = 22\n"
		config, zone := l.File("hail.toml", service), l.File("local.zone", "box A 192.0.2.1\n")
		rival := startDaemon(other, "--hostname", "h1")
		rival.Stderr.Await("host name established")
		daemon := startDaemon(us, "--config", config, "--zone", zone)
		found := other.Start("hail", "browse", "--json", "--no-daemon").Stdout
		found.Await(event(present, "Static", "h1-2.local."))
		wantText(t, "lookup", other.Output("hail", "lookup", "box"), "192.0.2.1")

		for _, path := range []string{"/var/run/mDNSResponder", "/var/run/mdnsd"} {
			second := us.Run("hail", "daemon", "--socket", path, "--state-dir", "/run/second")
			if wantText(t, "a second daemon", second.Stderr, "another daemon is listening on "+path); second.Status != 1 {
				t.Errorf("it exited with %d", second.Status)
			}
		}

		rewrite := func(text string) {
			if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
			daemon.Signal(syscall.SIGHUP)
		}
		rewrite(service + "prot = 1\n")
		daemon.Stderr.Await(`old settings stay.*hail\.toml:5: unknown key`)
		rewrite(service + "txt = ['v=2']\n")
		found.Await(event("updated", "Static", "h1-2.local.", "v=2"))
		daemon.Stderr.Await("configured name is still in use")

		lab.Eventually(t, "the name is saved", func() bool { return strings.Contains(us.Run("cat", "/run/hail/names.json").Stdout, "h1-2") })
		daemon.Signal(syscall.SIGKILL) // which leaves its sockets behind
		daemon.Wait()
		rival.Stop()
		daemon = startDaemon(us, "--config", config)
		daemon.Stderr.Await(`host name established" name=h1-2\.local\.`)
		daemon.Stderr.Await("service established")
		wantNone(t, "the browse", found.String(), "removed")

		if status := daemon.Stop().Status; status != 0 || us.Shell("find /run -type s") != "" {
			t.Errorf("it exited with %d and left %s", status, us.Shell("find /run -type s"))
		}
		found.Await(event("removed", "Static"))
	})
}

func TestAReloadSaysGoodbyeOnAnInterfaceThatItExcludes(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		const service = "[[service]]\nname = 'Static'\ntype = 'ipp'\nport = 631\n"
		us, other, config := l.Host(lab.DualStack), l.Host(lab.DualStack), l.File("hail.toml", service)
		daemon, found := startDaemon(us, "--config", config), other.Start("hail", "browse", "--json").Stdout
		found.Await(event("added", "Static"))
		if err := os.WriteFile(config, []byte(service+"[interfaces]\nexclude = ['eth0']\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		daemon.Signal(syscall.SIGHUP)
		found.Await(event("removed", "Static"))
	})
}

func TestAvahiStartsUnderAnotherNameBesideTheDaemon(t *testing.T) { // field faults 3 and 4
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		startDaemon(us)
		lab.Eventually(t, "hail has the reverse record", func() bool {
			return strings.Contains(other.Run("hail", "lookup", us.IPv4.String()).Stdout, "h1.local")
		})
		log := us.StartAvahi("second").Stderr.String()
		wantText(t, "Avahi's log", log, "Host name is second.local")
		wantText(t, "lookup", other.Output("hail", "lookup", "h1"), us.IPv4.String())
	})
}

func TestClientsOutliveTheDaemon(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		daemon := startDaemon(us)
		startPublisher(other, "Stays", "ipp", "1")
		goes, _ := startPublisher(other, "Goes", "ipp", "2")
		program := startAPI(t, us, "publish", "Ours")
		ours, theirs := us.Start("hail", "browse", "--json").Stdout, other.Start("hail", "browse", "--json").Stdout
		for _, instance := range []string{"Stays", "Goes", "Ours"} {
			ours.Await(event("added", instance))
		}
		theirs.Await(event("added", "Ours", `"host":"h1.local."`))

		daemon.Stop()
		theirs.Await(event("removed", "Ours"))
		goes.Stop()
		program.Signal(syscall.SIGUSR1)
		startPublisher(other, "Comes", "ipp", "3")
		startDaemon(us)
		theirs.Await(event("added", "Ours", `"host":"h1.local."`, "v=2"))
		ours.Await(event("added", "Comes"))
		ours.Await(event("updated", "Ours", "v=2"))
		ours.Await(event("removed", "Goes"))
		if text := ours.String(); strings.Count(text, `"added"`) != 4 || strings.Count(text, `"removed"`) != 1 {
			t.Errorf("there is a gap or a duplicate:\n%s", text)
		}
	})
}

func TestRegistrationWhileTheDaemonIsStarting(t *testing.T) { // field fault 33
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		l.IP("link set " + us.Port + " down")
		us.Start("hail", "daemon", "--state-dir", "/run/hail")
		var conn net.Conn
		for deadline := time.Now().Add(lab.Patience); conn == nil && time.Now().Before(deadline); time.Sleep(100 * time.Microsecond) {
			conn, _ = net.Dial("unix", us.Socket)
		}
		c := &client{ipcclient.NewConn(conn), t, conn}
		c.call(ipc.Request{Header: header(ipc.OpRegisterService, 0, 0), Service: ipc.Service{Instance: "Early", RegType: "_ipp._tcp"}, Port: 1}, ipc.OK)
		c.await(named(ipc.ReplyServiceRegistered, true, "Early|local."))
		l.IP("link set " + us.Port + " up")
		wantText(t, "resolve", other.Output("hail", "resolve", "-t", "20", "Early", "ipp"), "h1.local.")
	})
}

func TestNamesAreProbedForAgainAfterAPause(t *testing.T) { // field fault 14
	lab.Run(t, func(l *lab.Lab) {
		us, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		daemon := startDaemon(us)
		daemon.Stderr.Await("host name established")
		daemon.Signal(syscall.SIGSTOP)
		l.IP("link set " + us.Port + " nomaster") // so that the rival's packets do not wait in its socket
		startDaemon(other, "--hostname", "h1").Stderr.Await("host name established")
		time.Sleep(4 * time.Second) // and its announcements are over
		l.IP("link set " + us.Port + " master br0")
		daemon.Signal(syscall.SIGCONT)
		daemon.Stderr.Await(`established" name=h1-2\.local\.`)
	})
}

func TestBadClientsLeakNoDescriptor(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		us := l.Host(lab.DualStack)
		daemon := startDaemon(us)
		daemon.Stderr.Await("host name established")
		count := func() int {
			open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", daemon.PID()))
			return len(open)
		}
		before := count()
		request, _ := ipc.Request{Header: header(ipc.OpBrowse, 1, 0), Prefix: ipc.PathPrefix, Service: ipc.Service{RegType: "_x._tcp"}}.Append(nil)
		for cut := 1; cut <= len(request); cut++ {
			for _, first := range []byte{0, 0xff} {
				c := dialUnix(t, us)
				c.call(ipc.Request{Header: header(ipc.OpConnection, 0, 0)}, ipc.OK)
				request[0] = first
				if _, _, err := c.raw.(*net.UnixConn).WriteMsgUnix(request[:cut], syscall.UnixRights(0, 0, 0), nil); err != nil {
					t.Fatal(err)
				}
				c.Close()
			}
		}
		lab.Eventually(t, "the daemon has closed them all", func() bool { return before > 0 && count() <= before })
		wantText(t, "-V", us.Output("dns-sd", "-V"), "running daemon")
	})
}

func TestLimitsArePerUser(t *testing.T) {
	if os.Geteuid() != 0 {
		lab.Unavailable(t, "only root can act as two users")
	}
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "setpriv")
		us := l.Host(lab.DualStack)
		us.Env = append(us.Env, "DNSSD_UDS_PATH=")
		startDaemon(us, "--config", l.File("hail.toml", "[limits]\noperations_per_user = 1\n"))
		us.Shell(`cp "$(command -v hail)" /run/client`) // where any user can run it
		publishAs := func(uid, name string) *lab.Process {
			return us.Start("setpriv", "--reuid", uid, "--regid", uid, "--clear-groups", "/run/client", "publish", name, "ipp", "1")
		}
		publishAs("1001", "First").Stdout.Expect("Published")
		wantText(t, "the same user's second", publishAs("1001", "Second").Wait().Stderr, "operations_per_user")
		publishAs("1002", "Other").Stdout.Expect("Published")
	})
}
