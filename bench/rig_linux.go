package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/hail/hail/internal/lab"
)

// rig is a link with two hosts, each with a core. It is the lab's [lab.T].
type rig struct {
	lab              *lab.Lab
	serving, calling *lab.Host
	serverCore       int
	results          results
	missing          map[name]bool

	cleanups []func()
	failed   bool
}

func newRig(serverCore int) *rig {
	r := &rig{serverCore: serverCore, results: results{}, missing: map[name]bool{}}
	r.lab = lab.Enter(r)
	r.serving, r.calling = r.lab.Host(lab.DualStack), r.lab.Host(lab.DualStack)
	return r
}

// trial is one workload on one fresh server.
type trial struct {
	*rig
	server *server
	size   int
}

// try runs a workload on each of the servers that is installed, and ends all that it started.
func (r *rig) try(workload func(trial), size int, servers ...*server) {
	for _, s := range servers {
		if r.has(s) {
			mark := len(r.cleanups)
			workload(trial{r, s, size})
			r.cleanUp(mark)
		}
	}
}

func (r *rig) has(s *server) bool {
	for _, program := range s.programs {
		if _, err := exec.LookPath(program); err != nil && !r.missing[s.name] {
			r.missing[s.name] = true
			log.Printf("leaving out %s: %s is not installed", s.name, program)
		}
	}
	return !r.missing[s.name]
}

func (t trial) note(m metric, value float64) {
	key := figure{t.server.name, m, t.size}
	t.results[key] = append(t.results[key], value)
}

// noteCost notes CPU time for each of count things, in microseconds.
func (t trial) noteCost(m metric, cpu time.Duration, count int) {
	t.note(m, microseconds(cpu)/float64(max(count, 1)))
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (r *rig) cleanUp(mark int) {
	pending := slices.Clone(r.cleanups[mark:])
	r.cleanups = r.cleanups[:mark]
	for _, cleanup := range slices.Backward(pending) {
		cleanup()
	}
}

func (r *rig) check(err error) {
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) Helper()                           {}
func (r *rig) Cleanup(f func())                  { r.cleanups = append(r.cleanups, f) }
func (r *rig) Logf(format string, args ...any)   { log.Printf(format, args...) }
func (r *rig) Failed() bool                      { return r.failed }
func (r *rig) Skip(args ...any)                  { r.Fatal(args...) }
func (r *rig) Fatalf(format string, args ...any) { r.Fatal(fmt.Sprintf(format, args...)) }

// Fatal has the running programs show what they printed.
func (r *rig) Fatal(args ...any) {
	r.failed = true
	r.cleanUp(0)
	log.Fatal(args...)
}

// TempDir is removed with all else when the benchmark ends.
func (r *rig) TempDir() string {
	dir, err := os.MkdirTemp("", "")
	r.check(err)
	return dir
}
