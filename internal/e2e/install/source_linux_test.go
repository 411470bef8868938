package install

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

// buildTime allows for an empty build cache on a busy machine.
const buildTime = 9 * time.Minute

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

// shell runs a script in a directory. Its builds share their cache with packaging/build.
func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	// Labs are processes. One at a time, they compile each package once and not once each.
	turn, err := os.Open("doc.go")
	if err != nil {
		t.Fatal(err)
	}
	defer turn.Close()
	if err := syscall.Flock(int(turn.Fd()), syscall.LOCK_EX); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = dir, append(append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath", "GOPROXY=off"), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// doMainJob has the programs in bin publish a service through a daemon, and find it from another host.
func doMainJob(t *testing.T, l *lab.Lab, bin string, daemonArgs ...string) (server, client *lab.Host) {
	t.Helper()
	hail := filepath.Join(bin, "hail")
	server, client = l.Host(lab.DualStack), l.Host(lab.DualStack)
	server.Start(hail, append([]string{"daemon", "--state-dir", t.TempDir()}, daemonArgs...)...).Stderr.Await("host name established")
	server.Start(filepath.Join(bin, "dns-sd"), "-R", "Installed", "_job._tcp", ".", "1")
	client.Start(hail, "browse", "--json", "job").Stdout.Expect(`"instance":"Installed".*"host":"` + server.Name + `.local.","port":1,`)
	return server, client
}

func TestACloneInstallsAndAnotherModuleImportsIt(t *testing.T) {
	lab.RunWithin(t, buildTime, func(l *lab.Lab) {
		lab.Need(t, "git")
		root, dir := lab.ModuleRoot(t), t.TempDir()
		if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
			lab.Unavailable(t, "the module is not a git checkout")
		}
		shell(t, dir, `git clone -q --depth 1 "file://$ROOT" clone; cd clone; go install ./cmd/...`, "ROOT="+root, "GOBIN="+dir+"/bin")
		commit := strings.TrimSpace(shell(t, dir, "git -C clone rev-parse HEAD"))
		shell(t, dir, `mkdir app; cd app; cp "$ROOT/internal/e2e/install/testdata/importer.go" ../clone/go.sum .
			go mod init example.com/app
			go mod edit -require github.com/hail/hail@v0.0.0 -replace github.com/hail/hail=../clone
			go build -mod=mod -o ../bin/app .; rm -rf ../clone`, "ROOT="+root)

		var build struct{ Commit, Platform string }
		if err := json.Unmarshal([]byte(shell(t, dir, "bin/hail version --json")), &build); err != nil || build.Commit != commit || build.Platform == "" {
			t.Errorf("the build is %+v, %v; want commit %s", build, err, commit)
		}
		if heavy := regexp.MustCompile(`dbus|cobra|systemd|fsnotify`).FindString(shell(t, dir, "go version -m bin/app")); heavy != "" {
			t.Errorf("the library links %s", heavy)
		}
		server, client := doMainJob(t, l, dir+"/bin", "--config", l.File("hail.toml", ""))
		client.Start(dir + "/bin/app").Stdout.Await("Installed")
		server.Start(dir+"/bin/hail", "browse", "job").Stdout.Await("Library")
	})
}

// TestTheImageNeedsNothingButItsPrograms follows the Dockerfile's last stage by hand, in a chroot.
func TestTheImageNeedsNothingButItsPrograms(t *testing.T) {
	lab.RunWithin(t, buildTime, func(l *lab.Lab) {
		lab.Need(t, "chroot")
		root, image := lab.ModuleRoot(t), t.TempDir()
		dockerfile := read(t, root, "Dockerfile")
		lines := func(instruction string) (arguments []string) {
			for _, match := range regexp.MustCompile(`(?m)^`+instruction+` (.*)`).FindAllStringSubmatch(dockerfile, -1) {
				arguments = append(arguments, match[1])
			}
			return arguments
		}
		for _, step := range lines("RUN")[1:] { // the first only downloads modules
			shell(t, root, strings.NewReplacer(" /image/", ` "$IMAGE"/`, " /writable/", ` "$IMAGE"/`).Replace(step), "IMAGE="+image)
		}
		var entrypoint, command []string
		if json.Unmarshal([]byte(lines("ENTRYPOINT")[0]), &entrypoint) != nil || json.Unmarshal([]byte(lines("CMD")[0]), &command) != nil {
			t.Fatal("ENTRYPOINT and CMD must be lists, since the image has no shell")
		}
		chroot, _ := exec.LookPath("chroot")
		host, peer := l.Host(lab.DualStack), l.Host(lab.DualStack)
		inside := func(args ...string) *lab.Process {
			return host.Start("env", slices.Concat([]string{"-i"}, strings.Fields(lines("ENV")[0]), []string{chroot, image}, entrypoint, args)...)
		}
		daemon := inside(command...)
		daemon.Stderr.Await("host name established")
		inside("publish", "Contained", "job", "1")
		peer.Start("hail", "browse", "--json", "job").Stdout.Expect(`"instance":"Contained".*"host":"h1.local."`)
		if result := daemon.Stop(); result.Status != 0 || strings.Contains(result.Stderr, "level=ERROR") {
			t.Errorf("%+v", result)
		}
	})
}
