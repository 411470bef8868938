package lab

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	insideVariable = "HAIL_LAB_TEST" // names the test that this process runs in a lab
	// labsAtOnce replaces go test's default of one a core: labs mostly wait on protocol timers.
	labsAtOnce = "6"
)

var commands struct {
	dir   string
	build sync.Once
	err   error
}

// Main is the TestMain of a package that calls [Run].
func Main(m *testing.M) int {
	if os.Getenv(insideVariable) != "" {
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "hail-lab-")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }() // the tests' result stands either way
		commands.dir = dir
		err = flag.Set("test.parallel", labsAtOnce)
	}
	if err == nil {
		err = os.Setenv("PATH", dir+":"+os.Getenv("PATH")+":/usr/sbin:/sbin")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

// Run runs body in parallel with other tests, in a copy of the test program
// that has namespaces of its own: only a loopback interface, an empty /run,
// and processes that all end with the test. This module's commands are on PATH.
func Run(t *testing.T, body func(*Lab)) {
	t.Helper()
	RunWithin(t, 4*time.Minute, body)
}

// RunWithin is [Run] for a test that has a time limit of its own.
func RunWithin(t *testing.T, limit time.Duration, body func(*Lab)) {
	t.Helper()
	if os.Getenv(insideVariable) == t.Name() {
		body(Enter(t))
		return
	}
	t.Parallel()
	Need(t, "ip", "nsenter", "mount", "go")
	if out, err := Isolated("ip", "link", "add", "br0", "type", "bridge").CombinedOutput(); err != nil {
		Unavailable(t, fmt.Sprintf("cannot make network namespaces: %v %s", err, out))
	}
	buildCommands(t)

	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	inner := Isolated(os.Args[0], "-test.run="+pattern, "-test.v", "-test.timeout="+limit.String())
	inner.Env = append(os.Environ(), insideVariable+"="+t.Name())
	out, err := inner.CombinedOutput()
	switch {
	case err == nil && bytes.Contains(out, []byte("--- SKIP: "+t.Name()+" ")):
		t.Skipf("%s", out)
	case err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name()+" ")):
		t.Fatalf("in the lab: %v\n%s", err, out)
	case testing.Verbose():
		t.Logf("%s", out)
	}
}

func buildCommands(t *testing.T) {
	t.Helper()
	if commands.dir == "" {
		t.Fatal("the package's TestMain must call lab.Main")
	}
	build := ReleaseBuild(commands.dir, "./cmd/...")
	build.Dir = ModuleRoot(t)
	commands.build.Do(func() {
		if out, err := build.CombinedOutput(); err != nil {
			commands.err = fmt.Errorf("building the commands: %w\n%s", err, out)
		}
	})
	if commands.err != nil {
		t.Fatal(commands.err)
	}
}

// ReleaseBuild prepares a build with the flags of packaging/build, so that a test runs what users get.
func ReleaseBuild(output, packages string) *exec.Cmd {
	build := exec.Command("go", "build", "-trimpath", "-o", output, packages)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	return build
}

// Isolated prepares a program to run in namespaces of its own, where it may call [Enter].
func Isolated(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS | syscall.CLONE_NEWPID,
	}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return cmd
}

// Lab is a private network. Its hosts share the bridge br0, where host hK has the port pK.
type Lab struct {
	t     T
	hosts int
}

// Enter sets up the lab of a program that [Isolated] started.
func Enter(t T) *Lab {
	t.Helper()
	if os.Getpid() != 1 {
		t.Fatal("this process has no namespaces of its own")
	}
	l := &Lab{t: t}
	l.check(syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	l.check(syscall.Mount("proc", "/proc", "proc", 0, ""))
	l.check(syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""))
	// The bridge must stay silent. A kernel without IPv6 lacks the file, and is silent anyway.
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
	l.IP("link set lo up", "link add br0 type bridge mcast_snooping 0", "link set br0 up")
	return l
}

// IP runs ip(8) commands beside the bridge.
func (l *Lab) IP(commands ...string) {
	l.t.Helper()
	l.batch(exec.Command("ip", "-batch", "-"), commands)
}

// File writes a file that every host can read, and returns its path.
func (l *Lab) File(name, content string) string {
	l.t.Helper()
	path := filepath.Join(l.t.TempDir(), name)
	l.check(os.WriteFile(path, []byte(content), 0o644))
	return path
}

func (l *Lab) batch(ip *exec.Cmd, commands []string) {
	l.t.Helper()
	ip.Stdin = strings.NewReader(strings.Join(commands, "\n"))
	if out, err := ip.CombinedOutput(); err != nil {
		l.t.Fatalf("ip %q: %v\n%s", commands, err, out)
	}
}

func (l *Lab) check(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}
