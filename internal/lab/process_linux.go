package lab

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Patience is how long a lab waits for something that should happen.
const Patience = 30 * time.Second

// Eventually waits until done reports true, and fails the test after [Patience].
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain until %s", Patience, what)
		}
	}
}

// Process is a running program. It is killed when the test ends, and what it
// printed is logged if the test failed.
type Process struct {
	t              T
	cmd            *exec.Cmd
	exited         chan struct{}
	Stdout, Stderr *Stream
}

// Result is how a program ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Start starts a program on the host.
func (h *Host) Start(program string, args ...string) *Process {
	t := h.lab.t
	t.Helper()
	label := h.Name + ": " + program + " " + strings.Join(args, " ")
	p := &Process{
		t: t, cmd: h.Command(program, args...), exited: make(chan struct{}),
		Stdout: &Stream{t: t, label: label}, Stderr: &Stream{t: t, label: label},
	}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = p.Stdout, p.Stderr, time.Second
	h.lab.check(p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // Wait reports the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill() // it may have ended already
		<-p.exited
		if printed := p.Stdout.String() + p.Stderr.String(); t.Failed() && printed != "" && program != "ip" {
			t.Logf("%s\n%s", label, printed[max(0, len(printed)-4000):])
		}
	})
	return p
}

// Run runs a program on the host to its end.
func (h *Host) Run(program string, args ...string) Result {
	h.lab.t.Helper()
	return h.Start(program, args...).Wait()
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal to the process.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("%s: %v", p.Stdout.label, err)
	}
}

// Stop sends SIGTERM and waits.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits for the process to end.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(2 * Patience):
		p.t.Fatalf("%s did not end", p.Stdout.label)
	}
	return Result{p.Stdout.String(), p.Stderr.String(), p.cmd.ProcessState.ExitCode()}
}

// Stream is what a process has printed on one descriptor.
type Stream struct {
	t     T
	label string

	mu     sync.Mutex
	text   []byte
	passed int // bytes that Expect has gone past
}

func (s *Stream) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.text = append(s.text, b...)
	return len(b), nil
}

func (s *Stream) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.text)
}

// Expect waits for a line that matches pattern and comes after the last line
// it found. It returns the match and its groups.
func (s *Stream) Expect(pattern string) []string {
	s.t.Helper()
	want := regexp.MustCompile(pattern)
	var match []string
	Eventually(s.t, s.label+" prints "+pattern, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		for match == nil {
			line, _, whole := bytes.Cut(s.text[s.passed:], []byte("\n"))
			if !whole {
				return false
			}
			s.passed += len(line) + 1
			match = want.FindStringSubmatch(string(line))
		}
		return true
	})
	return match
}

// Await waits until pattern matches anywhere in all that was printed, for
// things that come in no fixed order. ^ and $ match at each line.
func (s *Stream) Await(pattern string) {
	s.t.Helper()
	want := regexp.MustCompile("(?m)" + pattern)
	Eventually(s.t, s.label+" prints "+pattern, func() bool { return want.MatchString(s.String()) })
}
