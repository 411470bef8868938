package status

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/status"
)

func TestStatusNamesTheProcessBehindEveryDoor(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "avahi-publish", "avahi-browse")
		h, etc := l.Host(lab.DualStack), t.TempDir()
		must(t, os.Mkdir(filepath.Join(etc, "services"), 0o755))
		must(t, os.WriteFile(filepath.Join(etc, "services", "a.service"),
			[]byte("<service-group><name>From a file</name><service><type>_ftp._tcp</type><port>21</port></service></service-group>"), 0o644))
		h.Output("mount", "--bind", etc, "/etc/avahi")
		h.StartBus()
		config := l.File("own.toml", "[limits]\noperations_per_user = 6\n[[service]]\nname = 'Configured'\ntype = 'ssh'\nport = 22\n")
		startDaemon(t, l, h, "--avahi", "--config", config, "--zone", l.File("a.zone", "box A 192.0.2.1\n")).Stderr.Await("serving Avahi's clients")

		publisher := h.Start("hail", "publish", "Lab 2.1", "ipp", "631")
		browser := h.Start("dns-sd", "-B", "_smb._tcp")
		busPublisher := h.Start("avahi-publish", "-s", "On the bus", "_http._tcp", "80")
		busBrowser := h.Start("avahi-browse", "_nfs._tcp")
		nss, err := net.Dial("unix", fmt.Sprintf("/proc/%d/root/run/avahi-daemon/socket", h.PID))
		must(t, err)
		defer nss.Close()
		_, err = io.WriteString(nss, "BROWSE-DNS-SERVERS\n")
		must(t, err)

		of := func(command string, pid int, door, row string) string {
			return fmt.Sprintf(`^  %s \(pid %d, user root\), through %s\n    %s$`, command, pid, door, row)
		}
		awaitStatus(t, h,
			of("hail", publisher.PID(), "the dns_sd socket", `Lab 2\.1  _ipp\._tcp  port 631`),
			of("dns-sd", browser.PID(), "the dns_sd socket", `_smb\._tcp\.local  PTR`),
			of("avahi-publish", busPublisher.PID(), "Avahi's D-Bus interface", `On the bus  _http\._tcp  port 80`),
			of("avahi-browse", busBrowser.PID(), "Avahi's D-Bus interface", `_nfs\._tcp\.local  PTR`),
			of(`status\.test`, os.Getpid(), "Avahi's socket", `_domain\._udp\.local  SRV`),
			`^  /etc/avahi/services/a\.service\n    From a file  _ftp\._tcp  port 21$`,
			`own\.toml\n    Configured  _ssh\._tcp  port 22$`, `a\.zone\n    box\.local  A$`,
			`^Other stacks on port 5353\n  none seen$`, `^Limits hit\n  none$`, `^Cache\n  [1-9]\d* records in`)

		if h.Run("hail", "browse", "--timeout", "20").Status == 0 {
			t.Error("a browse of everything fitted in so few operations")
		}
		busPublisher.Stop()
		browser.Stop()
		nss.Close()
		awaitStatus(t, h, `^Queries\n  avahi-browse .*\n.*\n\n`, `^Published\n  /etc/avahi/`, `^  operations_per_user  \d+ times?, last \d+ s ago$`)
	})
}

func TestStatusExplainsInterfacesAndRenames(t *testing.T) { // field faults 3, 6 and 29
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "nft")
		rival, h := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		if got := h.Run("hail", "status"); got.Status != 1 || got.Stdout != "" || !strings.Contains(got.Stderr, "no daemon is listening at "+h.Socket+" or /") {
			t.Errorf("with no daemon: %+v", got)
		}
		h.IP("link add lone0 type veth peer name bare0", "link add idle0 type veth peer name left0",
			"addr add 192.0.2.1/24 dev lone0", "link set lone0 up", "link set bare0 up")
		h.Shell(`nft 'add table ip f; add chain ip f out { type filter hook output priority 0; }; add rule ip f out oifname lone0 udp dport 5353 drop'`)
		rival.StartAvahi("nas")
		startDaemon(t, l, h, "--config", l.File("own.toml", "hostname = 'nas'\n[interfaces]\nexclude = ['left*']\n"))
		awaitStatus(t, h,
			`^  nas-2\.local, in place of nas\.local\n    \d+ s ago: nas\.local was taken by 198\.51\.100\.1 on eth0; renamed to nas-2$`,
			`^  eth0   in use over IPv4; last heard a peer \d+ s ago\n +198\.51\.100\.2/24$`,
			`^  lone0  in use over IPv4; no peer heard yet\n.*\n +could not send over IPv4, last \d+ s ago: .*not permitted$`,
			`^  idle0  not used: it is down`, `^  bare0  not used: it has no address`, `^  left0  not used: it is left out`, `^  lo     not used: it is the loopback`)
		reasons := map[string]status.Reason{"lo": status.Loopback, "idle0": status.Down, "bare0": status.NoAddress, "left0": status.Excluded}
		for _, ifc := range reportOf(t, h).Interfaces {
			if ifc.Reason != reasons[ifc.Name] || ifc.Used != (ifc.Reason == "") || ifc.LastHeard.IsZero() == (ifc.Name == "eth0") {
				t.Errorf("the JSON has %+v", ifc)
			}
		}
	})
}

func TestStatusShowsAnotherStackInEitherOrder(t *testing.T) { // field fault 4
	lab.Run(t, func(l *lab.Lab) {
		early, late := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startDaemon(t, l, early)
		avahis := map[*lab.Host]*lab.Process{early: early.StartAvahi(early.Name), late: late.StartAvahi(late.Name)}
		startDaemon(t, l, late)
		for h, avahi := range avahis {
			awaitStatus(t, h, fmt.Sprintf(`^Other stacks on port 5353\n  avahi-daemon \(pid %d, user root\)\n  The port is or was shared.* on eth0\.$`, avahi.PID()))
			avahi.Stop()
			if others := reportOf(t, h).OtherStacks; len(others) > 0 {
				t.Errorf("%s still lists %+v", h.Name, others)
			}
		}
	})
}

func TestPageIsOffUntilConfiguredAndFollowsReloads(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h, config := l.Host(lab.IPv4Only), l.File("own.toml", "")
		daemon := startDaemon(t, l, h, "--config", config)
		reload := func(text, wantListening string) {
			t.Helper()
			must(t, os.WriteFile(config, []byte(text), 0o644))
			daemon.Signal(syscall.SIGHUP)
			daemon.Stderr.Expect("reloaded|cannot reload")
			if got := strings.TrimSpace(h.Shell("ss -Hltn | awk '{print $4}'")); got != wantListening {
				t.Errorf("with %q it listens on %q", text, got)
			}
		}
		reload("", "")
		reload("[http]\nlisten = 8053", "127.0.0.1:8053")
		if second := h.Run("hail", "daemon", "--config", config, "--socket", "/run/second"); second.Status != 1 || !strings.Contains(second.Stderr, "cannot serve the web page") {
			t.Errorf("a second daemon on the port: %+v", second)
		}
		reload("[http]\nlisten = '0.0.0.0:8053'\nhosts = ['Proxy.Example']", "0.0.0.0:8053")
		for host, want := range map[string]string{"proxy.example": "200 OK", "h1.local": "200 OK", "other.example": "403 Forbidden"} {
			var conn net.Conn
			h.InNetwork(func() (err error) {
				conn, err = net.Dial("tcp", h.IPv4.String()+":8053")
				return err
			})
			fmt.Fprintf(conn, "GET /api/status HTTP/1.0\r\nHost: %s\r\n\r\n", host)
			reply, err := io.ReadAll(conn)
			if conn.Close(); !strings.HasPrefix(string(reply), "HTTP/1.0 "+want) || strings.Contains(string(reply), "127.0.0.1/8") {
				t.Errorf("%s gets %s, %v", host, reply, err)
			}
		}
		reload("[http]\nhosts = ['a b']", "0.0.0.0:8053")
		daemon.Stderr.Await(`own.toml:2.*not a host name`)
		reload("", "")
	})
}

func TestStatusKeepsOneUsersQueriesFromAnother(t *testing.T) {
	if os.Geteuid() != 0 {
		lab.Unavailable(t, "only root can run programs as two users")
	}
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "setpriv")
		h := l.Host(lab.IPv4Only)
		h.Shell(`cp "$(command -v hail)" /run/hail`) // where every user can reach it
		h.Env = append(h.Env, "DNSSD_UDS_PATH=/run/dnssd")
		startDaemon(t, l, h)
		as := func(uid int, args ...string) []string {
			return slices.Concat([]string{"setpriv", "--reuid", fmt.Sprint(uid), "/run/hail"}, args)
		}
		start := func(command []string) int { return h.Start(command[0], command[1:]...).PID() }
		publisher, secret := start(as(5001, "publish", "Public", "http", "80")), start(as(5001, "browse", "secret"))
		start(as(5002, "browse", "mine"))
		awaitStatus(t, h, `_secret\._tcp`, `_mine\._tcp`, `Public`)

		awaitOutput(t, h, as(5002, "status"), fmt.Sprintf(`\(pid %d, uid 5001\).*\n    Public`, publisher), `_mine\._tcp`,
			`^  other programs, through the dns_sd socket\n    1 that only root may list$`)
		if text := awaitOutput(t, h, as(5002, "status", "--json"), "_mine"); strings.Contains(text, "_secret") || strings.Contains(text, fmt.Sprintf(`"pid":%d,`, secret)) {
			t.Errorf("another user is told %s", text)
		}
	})
}
