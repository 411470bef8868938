package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/lab"
)

const (
	// coreVariable holds the servers' core, in the copy of this program that runs inside the lab.
	coreVariable = "HAIL_BENCH_CORE"
	echoVariable = "HAIL_BENCH_ECHO"
)

func main() {
	log.SetFlags(0)
	if os.Getenv(echoVariable) != "" {
		log.Fatal(echo())
	}
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	rounds := flag.Int("rounds", 3, "run everything this many `times`, and give medians")
	only := flag.String("only", strings.Join(names, ","), "run these `workloads`")
	chart := flag.String("chart", "", "draw the ratios in this SVG `file`")
	flag.Parse()
	chosen := strings.Split(*only, ",")
	if *rounds < 1 || flag.NArg() > 0 || slices.ContainsFunc(chosen, func(name string) bool { return !slices.Contains(names, name) }) {
		flag.Usage()
		os.Exit(2)
	}

	core, err := strconv.Atoi(os.Getenv(coreVariable))
	if err != nil {
		if err := startInLab(); err != nil {
			log.Fatal("bench: ", err)
		}
		return
	}
	r := newRig(core)
	for round := range *rounds {
		for _, w := range workloads {
			if slices.Contains(chosen, w.name) {
				log.Printf("round %d of %d: %s", round+1, *rounds, w.name)
				w.run(r)
			}
		}
	}
	fmt.Print(r.results.table())
	if *chart != "" {
		r.check(os.WriteFile(*chart, []byte(r.results.chart()), 0o644))
	}
}

// startInLab builds hail, and runs this program again in namespaces of its own and on one core.
func startInLab() error {
	dir, err := os.MkdirTemp("", "hail-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // the figures stand either way
	if out, err := exec.Command("go", "build", "-o", dir, "github.com/hail/hail/cmd/hail").CombinedOutput(); err != nil {
		return fmt.Errorf("building hail, which needs a clone as the working directory: %w\n%s", err, out)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cores, err := usableCores()
	if err != nil {
		return err
	}
	inner := lab.Isolated(self, os.Args[1:]...)
	inner.SysProcAttr.Pdeathsig = unix.SIGKILL
	inner.Stdout, inner.Stderr = os.Stdout, os.Stderr
	inner.Env = append(os.Environ(), "TMPDIR="+dir, "PATH="+dir+":"+os.Getenv("PATH")+":/usr/sbin:/sbin",
		fmt.Sprint(coreVariable, "=", cores[len(cores)-1]))
	runtime.LockOSThread() // a child inherits its cores from the thread that starts it
	if err := pinThread(0, cores[0]); err != nil {
		return err
	}
	return inner.Run()
}

func usableCores() (cores []int, err error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, err
	}
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	if len(cores) < 2 {
		return nil, errors.New("it takes two cores: one for the servers and one for their clients")
	}
	return cores, nil
}

func pinThread(thread, core int) error {
	var set unix.CPUSet
	set.Set(core)
	return unix.SchedSetaffinity(thread, &set)
}
