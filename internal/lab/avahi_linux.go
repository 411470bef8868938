package lab

import (
	"fmt"
	"os"
	"strings"
)

const busConfig = `<busconfig>
<listen>unix:path=/run/bus</listen>
<policy context="default">
<allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy>
</busconfig>`

const avahiConfig = `[server]
host-name=%s
use-ipv4=%s
use-ipv6=%s
deny-interfaces=lo
%s
[wide-area]
enable-wide-area=no
[publish]
publish-hinfo=no
publish-workstation=no
`

// StartBus starts the host's system bus, which lets anyone do anything.
func (h *Host) StartBus() *Process {
	h.lab.t.Helper()
	Need(h.lab.t, "dbus-daemon")
	bus := h.Start("dbus-daemon", "--nofork", "--print-address", "--config-file", h.lab.File("bus.conf", busConfig))
	bus.Stdout.Expect("^unix:")
	return bus
}

// StartAvahi starts a bus and avahi-daemon, and waits until it has won a
// name. It wants hostname, and its log on standard error says what it got.
// Settings are further lines for its [server] section.
func (h *Host) StartAvahi(hostname string, settings ...string) *Process {
	h.lab.t.Helper()
	Need(h.lab.t, "avahi-daemon", "avahi-browse", "avahi-publish", "avahi-resolve", "stdbuf")
	// Avahi gives its run-time directory to its own user, who in a user namespace can only be root.
	h.Shell(fmt.Sprintf("mount --bind '%s' /etc/passwd; mount --bind '%s' /etc/group; mount -t tmpfs tmpfs /etc/avahi",
		h.lab.File("passwd", "root:x:0:0::/:/bin/sh\navahi:x:0:0::/:/bin/sh\n"), h.lab.File("group", "root:x:0:\navahi:x:0:\n")))
	if _, err := os.Stat(fmt.Sprintf("/proc/%d/root/run/bus", h.PID)); err != nil {
		h.StartBus()
	}
	use := map[bool]string{true: "yes", false: "no"}
	config := h.lab.File("avahi.conf", fmt.Sprintf(avahiConfig, hostname, use[h.IPv4.IsValid()], use[h.IPv6.IsValid()], strings.Join(settings, "\n")))
	avahi := h.Start("avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits", "--file", config)
	avahi.Stderr.Await("^Server startup complete")
	return avahi
}
