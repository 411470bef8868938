package doctor

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"

	"github.com/hail/hail/internal/status"
)

// otherStacks must be called before this process opens the port, or a daemon would list it too.
func (e *examination) otherStacks() []status.OtherStack {
	if e.daemon != nil {
		return e.daemon.OtherStacks
	}
	return status.NameStacks(status.OtherStacks())
}

// isProgram goes by the user where another's processes are hidden. Linux cuts both names short.
func isProgram(stack status.OtherStack, prefix string) bool {
	return strings.HasPrefix(cmp.Or(stack.Command, stack.User), prefix)
}

func isResolved(stack status.OtherStack) bool { return isProgram(stack, "systemd-resolve") }

func (e *examination) checkStacks(stacks []status.OtherStack) {
	if len(stacks) == 0 && runtime.GOOS == "linux" {
		e.report(Finding{Level: OK, Check: CheckOtherStack, Observed: "No other program has UDP port 5353."})
	}
	for _, stack := range stacks {
		remedy := "If it publishes this host's name too, turn its Multicast DNS off or stop it."
		switch {
		case isProgram(stack, "avahi") && e.daemon != nil:
			remedy = "Stop avahi-daemon, and run 'hail daemon --avahi' to serve its clients."
		case isProgram(stack, "avahi"):
			remedy = "Nothing, while hail's daemon is not running. To replace Avahi, stop it and run 'hail daemon --avahi'."
		case isResolved(stack):
			remedy = "Set MulticastDNS=resolve or MulticastDNS=no in /etc/systemd/resolved.conf, so that it does not claim this host's name too."
		case isProgram(stack, "hail"):
			remedy = "If it is a daemon, set DNSSD_UDS_PATH to its socket. If it is a command or a program, start the daemon before it."
		case stack.Command == "":
			remedy = "Run this command as root to see which program it is. " + remedy
		}
		e.report(Finding{
			Level: Warning, Check: CheckOtherStack, Observed: fmt.Sprintf("Another Multicast DNS stack is on this host: %v has UDP port 5353 too.", stack.Process),
			Remedy: remedy + " Stacks can share the port, but only one gets what is sent to it by unicast, and two that claim one name can make each other rename.",
		})
	}
}
