// Package lab runs tests on private networks made of Linux namespaces, beside
// real peer programs. Nothing in a lab can reach the machine's own network,
// daemons or name servers.
package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// T is what a lab needs of a test, or of the benchmark.
type T interface {
	Helper()
	Cleanup(func())
	TempDir() string
	Logf(format string, args ...any)
	Fatal(args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
	Skip(args ...any)
}

// Unavailable skips a test for want of something, or fails it if HAIL_TEST_STRICT is 1.
func Unavailable(t T, reason string) {
	t.Helper()
	if os.Getenv("HAIL_TEST_STRICT") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Need makes a test depend on programs being installed.
func Need(t T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Unavailable(t, program+" is not installed")
		}
	}
}

// Shared returns the path of test material that is kept beside the checkout, in ../shared.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(ModuleRoot(t), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Unavailable(t, fmt.Sprintf("../shared/%s is not beside the checkout", name))
	}
	return path
}

// ModuleRoot returns the directory that holds go.mod.
func ModuleRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test is not running inside the module")
	return ""
}
