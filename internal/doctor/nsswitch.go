package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/status"
)

const (
	nsswitchFile = "/etc/nsswitch.conf"
	// nssSocket is where libnss-mdns asks, and resolvedSocket where nss-resolve does.
	nssSocket      = "/run/avahi-daemon/socket"
	resolvedSocket = "/run/systemd/resolve/io.systemd.Resolve"
)

// nameService is how the C library looks up hosts.
type nameService struct {
	text    string
	readErr error
	// These say whether anything listens at nssSocket and resolvedSocket, and whether systemd-resolved has port 5353.
	served, resolved, resolvedMulticasts bool
}

func (e *examination) checkNSSwitch(stacks []status.OtherStack) {
	if runtime.GOOS != "linux" {
		return
	}
	text, err := os.ReadFile(nsswitchFile)
	_, noResolved := os.Stat(resolvedSocket)
	ns := nameService{text: string(text), readErr: err, resolved: noResolved == nil, resolvedMulticasts: slices.ContainsFunc(stacks, isResolved)}
	if conn, err := net.DialTimeout("unix", nssSocket, time.Second); err == nil {
		ns.served = conn.Close() == nil
	}
	e.report(ns.judge())
}

// hostsLine returns the sources and the [actions] of the last line for hosts, which is the one that counts.
func hostsLine(text string) []string {
	var items []string
	item := regexp.MustCompile(`\[[^\]]*\]|[^\s\[]+`)
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		if database, rest, found := strings.Cut(line, ":"); found && strings.TrimSpace(database) == "hosts" {
			items = item.FindAllString(rest, -1)
		}
	}
	return items
}

// endsSearch reports whether an [action] returns when its source has not found the name.
func endsSearch(action string) bool {
	ends := false
	for _, rule := range regexp.MustCompile(`(!?)(\w+)\s*=\s*(\w+)`).FindAllStringSubmatch(strings.ToLower(action), -1) {
		if negated, notFound := rule[1] == "!", rule[2] == "notfound"; negated != notFound {
			ends = rule[3] == "return"
		}
	}
	return ends
}

// obstacle returns the source and action that end the search before it gets past items, or "".
func (ns nameService) obstacle(items []string) string {
	for i := 1; i < len(items); i++ {
		if source := items[i-1]; items[i][0] == '[' && endsSearch(items[i]) && (source != "resolve" || ns.resolved) {
			return source + " " + items[i]
		}
	}
	return ""
}

func (ns nameService) judge() Finding {
	const (
		effect  = "so programs such as ping and ssh find .local names only if a DNS server answers for them"
		install = "Install libnss-mdns, which puts 'mdns4_minimal [NOTFOUND=return]' before 'dns' on the hosts line, and run 'hail daemon --avahi' or avahi-daemon. " +
			"hail's own commands do not need it."
	)
	items := hostsLine(ns.text)
	at := slices.IndexFunc(items, func(item string) bool { return strings.HasPrefix(item, "mdns") })
	viaResolved := ns.resolvedMulticasts && slices.Contains(items, "resolve")
	f := Finding{Level: Warning, Check: CheckNSSwitch}
	switch obstacle := ns.obstacle(items[:max(at, 0)]); {
	case errors.Is(ns.readErr, fs.ErrNotExist):
		f.Observed = fmt.Sprintf("There is no %s, %s.", nsswitchFile, effect)
		f.Remedy = install + " musl, as on Alpine, has no such modules, and needs 'hail daemon --gateway' as its name server."
	case ns.readErr != nil:
		f.Observed, f.Remedy = fmt.Sprintf("%s cannot be read: %v.", nsswitchFile, ns.readErr), "Make it a file that everyone may read."
	case at >= 0 && obstacle == "" && ns.served:
		f.Level, f.Observed = OK, fmt.Sprintf("%s sends .local names to %s, and a daemon is listening for it.", nsswitchFile, items[at])
	case viaResolved && (at < 0 || slices.Index(items, "resolve") < at):
		f.Level, f.Observed = OK, fmt.Sprintf("%s sends names to systemd-resolved, which has the Multicast DNS port.", nsswitchFile)
	case at < 0:
		f.Observed = fmt.Sprintf("The hosts line of %s (%q) has no source for .local, %s.", nsswitchFile, strings.Join(items, " "), effect)
		f.Remedy = install
	case obstacle != "":
		f.Observed = fmt.Sprintf("On the hosts line of %s, %q ends the search before it gets to %s.", nsswitchFile, obstacle, items[at])
		f.Remedy = fmt.Sprintf("Move %s ahead of it.", items[at])
	default:
		f.Observed = fmt.Sprintf("%s sends .local names to %s, but nothing is listening at %s, where that asks.", nsswitchFile, items[at], nssSocket)
		f.Remedy = "Run the daemon as 'hail daemon --avahi', or start avahi-daemon. Until then programs such as ping and ssh will not find .local names that way."
	}
	return f
}
