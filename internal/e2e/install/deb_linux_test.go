package install

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/door/cli"
	"github.com/hail/hail/internal/lab"
)

func TestThePackageWorksOnceUnpacked(t *testing.T) {
	lab.RunWithin(t, buildTime, func(l *lab.Lab) {
		root, dir := lab.ModuleRoot(t), t.TempDir()
		if _, err := os.Stat(filepath.Join(root, ".cache/bin/nfpm")); err != nil {
			lab.Unavailable(t, "nfpm is not built; run .ci/install-packaging")
		}
		lab.Need(t, "dpkg-deb", "tar", "gzip", "man", "bash", "systemd-analyze", "systemd-sysusers", "avahi-browse", "stdbuf")
		shell(t, dir, `"$ROOT/packaging/build"; dpkg-deb -R dist/hail_1.2.3_*.deb deb; tar -xzf dist/hail-1.2.3-linux-*.tar.gz`,
			"ROOT="+root, "DIST=dist", "VERSION=1.2.3")
		deb, tarball := filepath.Join(dir, "deb"), filepath.Join(dir, "hail-1.2.3-linux-"+runtime.GOARCH)

		checkContents(t, deb)
		checkManual(t, deb+"/usr/share")
		checkUnits(t, l, deb+"/usr", "/usr")
		checkUnits(t, l, tarball, "/usr/local")
		for _, bin := range []string{deb + "/usr/bin", tarball + "/bin"} {
			if got := shell(t, bin, "./hail version"); !strings.HasPrefix(got, "hail 1.2.3 (") {
				t.Errorf("%s: the version is %q", bin, got)
			}
		}

		// With every example in the configuration switched on, it must still be valid.
		examples := regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(read(t, deb, "etc/hail/hail.toml"), "$1")
		host := l.Host(lab.DualStack)
		host.Shell("mount -t tmpfs tmpfs /etc/avahi; ip addr add 172.17.0.1/32 dev lo") // the gateway's example listens there
		host.StartBus()
		host.Start(deb+"/usr/bin/hail", "daemon", "--avahi", "--state-dir", t.TempDir(), "--config", l.File("hail.toml", examples)).Stderr.Await("serving Avahi's clients")
		seen := host.Start("stdbuf", "-oL", "avahi-browse", "-arpk").Stdout
		seen.Await(`^=;.*;Family\\032Photos;_http._tcp;local;nas.local;`)

		doMainJob(t, l, deb+"/usr/bin", "--config", deb+"/etc/hail/hail.toml")
		seen.Await(`^=;.*;Installed;_job._tcp;`)
	})
}

func checkContents(t *testing.T, deb string) {
	t.Helper()
	if control := read(t, deb, "DEBIAN/control"); !strings.Contains(control, "\nProvides: avahi-daemon (= 0.8)\n") || strings.Contains(control, "\nConflicts:") {
		t.Errorf("it must stand in for avahi-daemon without removing it:\n%s", control)
	}
	if got := read(t, deb, "DEBIAN/conffiles"); strings.TrimSpace(got) != "/etc/hail/hail.toml" {
		t.Errorf("the configuration files are %q", got)
	}
	if loose := shell(t, deb, "find . -mindepth 1 -perm /022 -o ! -perm -004 ! -name ."); loose != "" {
		t.Errorf("these are writable by others, or not readable:\n%s", loose)
	}
	shell(t, deb, `test -s usr/share/dbus-1/system.d/hail.conf; test -x DEBIAN/postinst; test -x DEBIAN/prerm; test -x DEBIAN/postrm`)
	// The script that removes the account knows it by its description.
	shell(t, deb, `systemd-sysusers --root="$PWD" hail.conf; grep '^hail:.*:hail daemon:' etc/passwd`)
}

func checkManual(t *testing.T, share string) {
	t.Helper()
	pages := map[string]string{"hail": "SYNOPSIS", "dns-sd": "Browse for service instances", "hail-daemon": "--avahi"}
	for _, command := range cli.Command().Commands() {
		if page := "hail-" + command.Name(); pages[page] == "" && !command.Hidden {
			pages[page] = "hail " + command.Name()
		}
	}
	for page, want := range pages {
		if got := shell(t, share, "man -l man/man1/"+page+".1.gz", "LC_ALL=C", "MANWIDTH=200"); !strings.Contains(got, want) {
			t.Errorf("%s(1) does not say %q:\n%s", page, want, got)
		}
	}
	shell(t, share, `bash -c '. bash-completion/completions/hail; complete -p hail'; test -s zsh/vendor-completions/_hail; test -s fish/vendor_completions.d/hail.fish`)
}

// checkUnits lays the tree's programs over the prefix on a host of the lab, where systemd looks for them.
func checkUnits(t *testing.T, l *lab.Lab, tree, prefix string) {
	t.Helper()
	host := l.Host(lab.IPv4Only)
	units := tree + "/lib/systemd/system/"
	host.Output("mount", "-t", "overlay", "overlay", "-o", "lowerdir="+tree+"/bin:"+prefix+"/bin", prefix+"/bin")
	// A key that systemd does not know is only a warning, so any output is a failure.
	if result := host.Run("systemd-analyze", "verify", "--man=no", units+"hail.service", units+"hail.socket", units+"hail-avahi.socket"); result != (lab.Result{}) {
		t.Errorf("systemd-analyze verify: %+v", result)
	}
	host.Output("systemd-analyze", "security", "--offline=yes", "--threshold=20", units+"hail.service")
	for _, unit := range []string{"avahi-daemon.service", "avahi-daemon.socket"} {
		_, condition, _ := strings.Cut(read(t, units, unit+".d/hail.conf"), "[Unit]\n")
		host.Output("systemd-analyze", "condition", strings.TrimSpace(condition)) // which holds, since hail is not enabled here
	}
}

// TestRemovalUndoesInstallation runs the package's scripts with every command that they call replaced by one that only notes the call.
func TestRemovalUndoesInstallation(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		host, stubs := l.Host(lab.IPv4Only), t.TempDir()
		host.Shell("mkdir -p /run/systemd/system")
		host.Shell("cd '" + stubs + "'\n" + `for name in systemctl systemd-sysusers deb-systemd-helper deb-systemd-invoke userdel rm; do
				printf '#!/bin/sh\necho "${0##*/} $*" >>/run/calls\n' >$name
			done
			printf '#!/bin/sh\necho "hail:x:900:900:$OWNER:/:/bin/false"\n' >getent; chmod +x *`)
		const hailUnits, avahiUnits = " hail.socket hail-avahi.socket hail.service", " avahi-daemon.socket avahi-daemon.service"
		for _, c := range []struct {
			call, owner string
			want        []string
		}{
			{"postinst configure", "", []string{
				"systemd-sysusers hail.conf",
				"deb-systemd-helper enable hail.socket", "deb-systemd-helper enable hail-avahi.socket", "deb-systemd-helper enable hail.service",
				"systemctl daemon-reload", "systemctl reload dbus.service", "deb-systemd-invoke stop" + avahiUnits,
				"deb-systemd-invoke start hail.socket hail-avahi.socket", "deb-systemd-invoke restart hail.service",
			}},
			{"prerm upgrade", "", nil},
			{"postrm upgrade", "", nil},
			{"prerm remove", "", []string{"deb-systemd-invoke stop" + hailUnits}},
			{"postrm remove", "", []string{"deb-systemd-helper purge" + hailUnits, "systemctl daemon-reload", "deb-systemd-invoke start" + avahiUnits}},
			{"postrm purge", "hail daemon", []string{"rm -rf /var/lib/hail", "userdel hail"}},
			{"postrm purge", "a person", []string{"rm -rf /var/lib/hail"}},
		} {
			script, action, _ := strings.Cut(c.call, " ")
			host.Shell(": >/run/calls")
			host.Output("env", "PATH="+stubs, "OWNER="+c.owner, filepath.Join(lab.ModuleRoot(t), "packaging/debian", script), action)
			var got []string
			for line := range strings.Lines(host.Output("cat", "/run/calls")) {
				if !strings.Contains(line, "--quiet") { // those only ask
					got = append(got, strings.TrimSpace(line))
				}
			}
			if diff := cmp.Diff(c.want, got); diff != "" {
				t.Errorf("%s (-want +got):\n%s", c.call, diff)
			}
		}
	})
}
