package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// process is a program and its children, as /proc shows them. A thread that
// ends while it is being read is left out.
type process struct {
	rig *rig
	pid int
}

func (p process) family() []int {
	parents := map[int]int{}
	for _, pid := range numbered("/proc") {
		parents[pid] = int(field(fmt.Sprintf("/proc/%d/status", pid), "PPid:"))
	}
	family := []int{p.pid}
	for i := 0; i < len(family); i++ {
		for pid, parent := range parents {
			if parent == family[i] {
				family = append(family, pid)
			}
		}
	}
	return family
}

func (p process) threads() (threads []int) {
	for _, pid := range p.family() {
		threads = append(threads, numbered(fmt.Sprintf("/proc/%d/task", pid))...)
	}
	return threads
}

// pin may be repeated, for threads that choose cores for themselves.
func (p process) pin() {
	for _, thread := range p.threads() {
		_ = pinThread(thread, p.rig.serverCore) // it may have ended
	}
}

func (p process) killChildren() {
	for _, child := range p.family()[1:] {
		_ = unix.Kill(child, unix.SIGKILL) // it may have ended
	}
}

func (p process) sumOverThreads(file, label string) (sum int64) {
	for _, thread := range p.threads() {
		sum += field(fmt.Sprintf("/proc/%[1]d/task/%[1]d/%s", thread, file), label)
	}
	return sum
}

// cpu includes the kernel's work on the program's behalf.
func (p process) cpu() time.Duration { return time.Duration(p.sumOverThreads("schedstat", "")) }

func (p process) cpuFor(work func()) time.Duration {
	before := p.cpu()
	work()
	return p.cpu() - before
}

func (p process) wakeUps() int64 { return p.sumOverThreads("status", "voluntary_ctxt_switches:") }

// memory is the resident size of the largest process, in MiB.
func (p process) memory() float64 { return p.largest("smaps_rollup", "Rss:") }

// peakMemory is the most that memory has been.
func (p process) peakMemory() float64 { return p.largest("status", "VmHWM:") }

func (p process) largest(file, label string) float64 {
	var kib int64
	for _, pid := range p.family() {
		kib = max(kib, field(fmt.Sprintf("/proc/%d/%s", pid, file), label))
	}
	return float64(kib) / 1024
}

// frames counts those that the serving host has sent.
func (r *rig) frames() int64 {
	const packetsReceived = 1
	return r.counter("/proc/net/dev", r.serving.Port+":", packetsReceived)
}

// overflows counts the datagrams that a host has dropped because a socket was full.
func (r *rig) overflows(hostPID int) int64 {
	const receiveBufferErrors = 4
	net := fmt.Sprintf("/proc/%d/net/", hostPID)
	return r.counter(net+"snmp", "Udp:", receiveBufferErrors) + r.counter(net+"snmp6", "Udp6RcvbufErrors", 0)
}

// counter must exist, because a zero in its place would read as a good result.
func (r *rig) counter(path, label string, index int) int64 {
	count, found := column(path, label, index)
	if !found {
		r.Fatalf("%s has no count for %s", path, label)
	}
	return count
}

func numbered(dir string) (numbers []int) {
	paths, _ := filepath.Glob(dir + "/[0-9]*") // the pattern is sound
	for _, path := range paths {
		if number, err := strconv.Atoi(filepath.Base(path)); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// field is 0 for a process or thread that has ended.
func field(path, label string) int64 {
	number, _ := column(path, label, 0)
	return number
}

// column returns one of the numbers that follow a label at the start of a line.
func column(path, label string, index int) (number int64, found bool) {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		rest, found := strings.CutPrefix(strings.TrimSpace(line), label)
		if words := strings.Fields(rest); found && index < len(words) {
			if number, err := strconv.ParseInt(words[index], 10, 64); err == nil {
				return number, true
			}
		}
	}
	return 0, false
}
