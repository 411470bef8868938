package avahi

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

func TestTheBusMayComeLateAndRestart(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := newMachine(t, l, lab.DualStack)
		hail := m.launchHail()
		hail.Stderr.Expect("not on the system bus")
		m.Start("hail", "publish", "Steady", "_http._tcp", "80")
		seen := m.Start("hail", "browse", "--json", "_http._tcp").Stdout
		seen.Expect(`"added".*Steady`)

		for range 2 {
			bus := m.StartBus()
			hail.Stderr.Expect("serving Avahi's clients")
			m.publish("-s", "Passing", "_http._tcp", "81")
			seen.Expect(`"added".*Passing`)
			bus.Stop()
			seen.Expect(`"removed".*Passing`)
		}
		if strings.Contains(seen.String(), `"removed","instance":"Steady"`) {
			t.Errorf("the bus took another door's service with it:\n%s", seen)
		}
	})
}

func TestHailWillNotStartBesideAvahi(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		result := avahiMachine(t, l, lab.IPv4Only).launchHail().Wait()
		if result.Status != 1 || !strings.Contains(result.Stderr, "needs avahi-daemon and its socket unit to be stopped") {
			t.Errorf("%+v", result)
		}
	})
}

func TestFilesAreFollowedAsTheyChange(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m, peer := newMachine(t, l, lab.DualStack), avahiMachine(t, l, lab.DualStack)
		m.writeEtc("avahi-daemon.conf", "[server]\nhost-name=nas\nuse-ipv6=no\nratelimit-burst=1000\n")
		hail := m.launchHail()
		hail.Stderr.Await(`no effect.*avahi-daemon.conf:4: .*ratelimit-burst`)
		const service = `<service-group><name replace-wildcards="yes">%%h files</name><service><type>%s</type><port>445</port></service></service-group>`

		seen := peer.browse("-ar")
		m.writeEtc("services/files.service", fmt.Sprintf(service, "_smb._tcp"))
		seen.Expect(`^=;eth0;IPv4;nas\\032files;_smb._tcp;local;nas.local;198.51.100.1;445;$`)
		m.writeEtc("services/files.service", "<service-group>\n<nam>")
		hail.Stderr.Await(`files.service:2: `)
		m.writeEtc("services/files.service", fmt.Sprintf(service, "_nfs._tcp"))
		seen.Await(`^-;eth0;IPv4;nas\\032files;_smb._tcp`)
		seen.Await(`^=;eth0;IPv4;nas\\032files;_nfs._tcp`)
		must(t, os.RemoveAll(filepath.Join(m.etc, "services")))
		seen.Await(`^-;eth0;IPv4;nas\\032files;_nfs._tcp`)
		if strings.Contains(seen.String(), "IPv6") {
			t.Errorf("use-ipv6=no, and yet:\n%s", seen)
		}
	})
}

// systemPolicy is as strict as a distribution's system bus, before any service's own policy.
const systemPolicy = `<busconfig>
<listen>unix:path=/run/bus</listen>
<auth>EXTERNAL</auth>
<policy context="default">
<allow user="*"/><deny own="*"/><deny send_type="method_call"/>
<allow send_type="signal"/><allow send_requested_reply="true" send_type="method_return"/><allow send_requested_reply="true" send_type="error"/>
<allow receive_type="method_call"/><allow receive_type="method_return"/><allow receive_type="error"/><allow receive_type="signal"/>
<allow send_destination="org.freedesktop.DBus" send_interface="org.freedesktop.DBus"/>
</policy>
<include>%s</include>
</busconfig>`

// as returns the arguments of setpriv that run a command as a user with no capabilities.
func as(id, groups string, command ...string) []string {
	return append([]string{"--reuid", id, "--regid", id, "--groups", groups, "--no-new-privs", "--bounding-set=-all", "--"}, command...)
}

// TestTheDaemonRunsAsItsUnitWouldRunIt leaves out only the unit's sandbox, which needs systemd as process 1.
func TestTheDaemonRunsAsItsUnitWouldRunIt(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "systemd-socket-activate", "setpriv", "dbus-daemon", "dbus-send")
		m := newMachine(t, l, lab.DualStack)
		if m.Run("setpriv", as("900", "900", "true")...).Status != 0 {
			lab.Unavailable(t, "acting as other users needs root")
		}
		m.useNSS(l)
		m.Env = append(m.Env, "DNSSD_UDS_PATH=")
		m.Shell(fmt.Sprintf(`mount --bind '%s' /etc/passwd; mount --bind '%s' /etc/group; chmod 755 /etc/avahi
			install -d -o hail /run/state; install -m 755 "$(command -v hail)" /run/hail; mkdir /run/avahi-daemon; : >/run/hail.toml`,
			l.File("passwd", "root:x:0:0::/:/bin/sh\nhail:x:900:900::/:/bin/false\nann:x:1000:1000::/:/bin/sh\n"),
			l.File("group", "root:x:0:\nhail:x:900:\nnetdev:x:106:\nann:x:1000:\n")))
		policy := fmt.Sprintf(systemPolicy, filepath.Join(lab.ModuleRoot(t), "packaging/dbus-policy.conf"))
		m.Start("dbus-daemon", "--nofork", "--print-address", "--config-file", l.File("bus.conf", policy)).Stdout.Expect("^unix:")

		var notices *net.UnixConn
		m.InNetwork(func() (err error) {
			notices, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@notify"})
			return err
		})
		wantNotice := func(want string) {
			t.Helper()
			must(t, notices.SetReadDeadline(time.Now().Add(lab.Patience)))
			notice := make([]byte, 100)
			if n, err := notices.Read(notice); err != nil || string(notice[:n]) != want {
				t.Fatalf("systemd was told %q, %v; want %q", notice[:n], err, want)
			}
		}
		hail := m.Start("systemd-socket-activate", append([]string{
			"-l", "/run/mDNSResponder", "-l", "/run/mdnsd", "-l", "/run/avahi-daemon/socket",
			"-E", "NOTIFY_SOCKET=@notify", "-E", "STATE_DIRECTORY=/run/state", "-E", "DBUS_SYSTEM_BUS_ADDRESS", "setpriv",
		}, as("900", "900", "/run/hail", "daemon", "--avahi", "--config", "/run/hail.toml")...)...)
		hail.Stderr.Await("Listening on /run/avahi-daemon/socket")

		m.eventually(`^198.51.100.1\s`, "getent", "ahostsv4", "h1.local") // which starts it
		wantNotice("READY=1")
		wantMatch(t, m.Output("setpriv", as("1000", "1000", "avahi-resolve", "-4n", "h1.local")...), `198.51.100.1`)
		wantMatch(t, m.Output("dns-sd", "-V"), `running daemon`)

		rename := func(groups, server, name string) string {
			result := m.Run("setpriv", as("1000", groups, "dbus-send", "--system", "--print-reply", "--dest="+busName, "/", busName+"."+server+".SetHostName", "string:"+name)...)
			return result.Stdout + result.Stderr
		}
		wantMatch(t, rename("1000", "Server", "stolen"), "AccessDenied")
		wantMatch(t, rename("1000", "Server2", "stolen"), "AccessDenied")
		wantMatch(t, rename("106", "Server", "granted"), "^method return")
		hail.Stderr.Await("host name established.*granted.local")

		hail.Signal(syscall.SIGHUP)
		wantNotice("RELOADING=1")
		wantNotice("READY=1")
		wantMatch(t, m.Output("avahi-resolve", "-a", "198.51.100.1"), `granted.local`)
		if result := hail.Stop(); result.Status != 0 || strings.Contains(result.Stderr, "level=ERROR") {
			t.Errorf("%+v", result)
		}
		wantNotice("STOPPING=1")
		m.Output("test", "-S", "/run/mDNSResponder") // it is systemd's to remove
	})
}

func TestHailTakesTheNameWhenItsOwnerLeaves(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := newMachine(t, l, lab.IPv4Only)
		m.StartBus()
		owner := m.dialBus()
		_, err := owner.RequestName(busName, 0)
		must(t, err)
		hail := m.launchHail()
		hail.Stderr.Expect("waiting for it to stop")
		must(t, owner.Close())
		hail.Stderr.Expect("serving Avahi's clients")
		m.publish("-s", "Heir", "_http._tcp", "80")
	})
}
