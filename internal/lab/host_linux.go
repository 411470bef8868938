package lab

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Families says which IP versions a host speaks.
type Families int

// The choices of IP version.
const (
	DualStack Families = iota
	IPv4Only
	IPv6Only
)

func (f Families) String() string { return [...]string{"dual-stack", "IPv4-only", "IPv6-only"}[f] }

// Host is one machine of a lab, with its own network, host name, /run and resolv.conf.
type Host struct {
	Name       string // hK
	Port       string // pK, its port on the bridge
	IPv4, IPv6 netip.Addr
	// Socket is the host's DNSSD_UDS_PATH. The test can dial it too.
	Socket string
	// ResolvConf is the file that the host sees as /etc/resolv.conf. Rewrite it in place.
	ResolvConf string
	// PID is a process in the host's namespaces, for "ip link ... netns PID".
	PID int
	// Env is added to the environment of the host's programs.
	Env []string

	lab *Lab
}

// Host adds the next host, hK. Its eth0 has 198.51.100.K/24, 2001:db8::K/64
// and a link-local address, as far as its families allow.
func (l *Lab) Host(families Families) *Host {
	l.t.Helper()
	l.hosts++
	k := strconv.Itoa(l.hosts)
	h := &Host{Name: "h" + k, Port: "p" + k, lab: l, ResolvConf: l.File("resolv.conf", "nameserver 127.0.0.1\n")}
	h.Socket = filepath.Join(l.shortTempDir(), "dnssd")
	h.Env = []string{"DNSSD_UDS_PATH=" + h.Socket, "DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/bus"}

	holder := exec.Command("sleep", "1000000") // it ends with the lab
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS}
	l.check(holder.Start())
	h.PID = holder.Process.Pid
	h.Shell(fmt.Sprintf(`mount -t tmpfs tmpfs /run
		resolv=$(readlink -m /etc/resolv.conf); mkdir -p "${resolv%%/*}"; [ -e "$resolv" ] || : >"$resolv"
		mount --bind '%s' "$resolv"
		cd /proc/sys/net/ipv6/conf; echo 0 >all/accept_dad; echo 0 >default/accept_dad`, h.ResolvConf))
	h.enter("uts", func() error { return unix.Sethostname([]byte(h.Name)) })

	setup := []string{"link set lo up"}
	if families != IPv6Only {
		h.IPv4 = netip.MustParseAddr("198.51.100." + k)
		setup = append(setup, fmt.Sprintf("addr add %v/24 dev eth0", h.IPv4))
	}
	if families == IPv4Only {
		h.Shell("echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
	} else {
		h.IPv6 = netip.MustParseAddr("2001:db8::" + k)
		setup = append(setup, fmt.Sprintf("addr add %v/64 dev eth0 nodad", h.IPv6))
	}
	l.IP(fmt.Sprintf("link add %s type veth peer name eth0 netns %d", h.Port, h.PID), "link set "+h.Port+" master br0 up")
	h.IP(append(setup, "link set eth0 up")...)
	if h.IPv4.IsValid() {
		h.IP("route add 224.0.0.0/4 dev eth0")
	}
	// The kernel notices the carrier, and adds the link-local address, a little later.
	Eventually(l.t, h.Name+"'s link is up", func() bool {
		state := h.Output("ip", "addr", "show", "dev", "eth0")
		return strings.Contains(state, "state UP") && (families == IPv4Only || strings.Contains(state, "fe80::"))
	})
	return h
}

// shortTempDir leaves the test's name out, since a socket's path is limited to 108 bytes.
func (l *Lab) shortTempDir() string {
	dir, err := os.MkdirTemp("", "lab")
	l.check(err)
	l.t.Cleanup(func() { l.check(os.RemoveAll(dir)) })
	return dir
}

// Command prepares a program to run on the host.
func (h *Host) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command("nsenter", append([]string{"-t", strconv.Itoa(h.PID), "-n", "-m", "-u", "--", program}, args...)...)
	cmd.Env = append(os.Environ(), h.Env...)
	return cmd
}

// Output runs a program that must succeed, and returns its standard output.
func (h *Host) Output(program string, args ...string) string {
	h.lab.t.Helper()
	result := h.Run(program, args...)
	if result.Status != 0 {
		h.lab.t.Fatalf("%s: %s %q exited with %d\n%s%s", h.Name, program, args, result.Status, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// Shell runs a script that must succeed.
func (h *Host) Shell(script string) string {
	h.lab.t.Helper()
	return h.Output("sh", "-ec", script)
}

// IP runs ip(8) commands on the host.
func (h *Host) IP(commands ...string) {
	h.lab.t.Helper()
	h.lab.batch(h.Command("ip", "-batch", "-"), commands)
}

// InNetwork runs f on a thread in the host's network. Sockets that f itself
// opens stay there; goroutines that it starts do not.
func (h *Host) InNetwork(f func() error) {
	h.lab.t.Helper()
	h.enter("net", f)
}

func (h *Host) enter(kind string, f func() error) {
	h.lab.t.Helper()
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/%s", h.PID, kind))
	h.lab.check(err)
	defer namespace.Close()
	h.lab.check(onDisposableThread(func() error {
		if err := unix.Setns(int(namespace.Fd()), 0); err != nil {
			return err
		}
		return f()
	}))
}

// onDisposableThread avoids the main thread, which never ends and which /proc/self describes.
func onDisposableThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // a thread that is still locked ends with its goroutine
		if unix.Gettid() == unix.Getpid() {
			defer runtime.UnlockOSThread()
			done <- onDisposableThread(f)
			return
		}
		done <- f()
	}()
	return <-done
}
