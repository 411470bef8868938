package doctor_test

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
)

func TestAHealthyLinkGetsNoFinding(t *testing.T) {
	t.Parallel()
	for _, families := range []lab.Families{lab.DualStack, lab.IPv4Only, lab.IPv6Only} {
		t.Run(families.String(), func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) {
				with, without, user := newPatient(t, l, families), newPatient(t, l, families), newPatient(t, l, families)
				startPrinter(t, l, families)
				with.startDaemon()
				user.startDaemon()
				user.unprivileged = true
				// A firewall that is shut to all but Multicast DNS is healthy too.
				user.filter("inet", "input", "policy drop; ct state established accept; meta l4proto { igmp, ipv6-icmp } accept; udp dport 5353 accept")
				text := with.Start("hail", "doctor", "Office Printer")
				visits := []*visit{without.see("ipp"), user.see("printer.local")}
				if result := text.Wait(); result.Status != 0 || !strings.HasSuffix(result.Stdout, "\n\nFound nothing wrong.\n") {
					t.Errorf("%+v", result)
				}
				for _, found := range []string{text.Stdout.String(), visits[0].want(noNSSDaemon), visits[1].want()} {
					wantText(t, found, "PTR: ", `SRV: "Office Printer" (_ipp._tcp) is at printer.local, port 631.`, `TXT: it has "rp=queue".`, "Address: printer.local is ", ":631 accepted")
				}
			})
		})
	}
}

func TestFirewalls(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		printer := startPrinter(t, l, lab.DualStack)
		host := func() *patient { return newPatient(t, l, lab.DualStack) }
		const shut, others = "policy drop; ct state established accept; iif lo accept", "udp dport 5353 fib saddr type != local drop"
		user, blind, served := host().filter("inet", "input", shut), host().filter("inet", "input", others), host().filter("inet", "input", "udp dport 5353 drop")
		user.unprivileged, blind.unprivileged = true, true
		served.startDaemon()
		const nothing = "fault firewall: On eth0 over IPv4 and IPv6, nothing arrived"
		for v, want := range map[*visit][]string{
			user.see():   {nothing, noNSSDaemon},
			served.see(): {nothing},
			blind.see():  {"fault peers: Nobody else was heard on eth0", noNSSDaemon},
			host().filter("ip6", "input", "udp dport 5353 drop").see():   {"fault firewall: On eth0 over IPv6, nothing arrived", noNSSDaemon},
			host().filter("inet", "output", "udp dport 5353 drop").see(): {"fault firewall: On eth0 over IPv4 and IPv6, the system refused to send", noNSSDaemon},
			host().filter("ip", "input", fmt.Sprint("ip saddr ", printer.IPv4, " drop")).see(): {
				"fault firewall: On eth0 over IPv4, packets from 198.51.100.1 reached the interface", noNSSDaemon,
			},
			host().filter("ip6", "input", others).see(): {"fault firewall: On eth0 over IPv6, packets from .*2001:db8::1.* reached the interface", noNSSDaemon},
			host().filter("ip", "input", "udp dport 5353 fib saddr type local drop").see(): {
				"warning firewall: On eth0 over IPv4, other hosts are heard but", noNSSDaemon,
			},
		} {
			v.want(want...)
		}
	})
}

func TestAFilterOnTheWayOut(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		newPatient(t, l, lab.DualStack).filter("netdev", "egress device eth0", "udp dport 5353 drop").see().
			want("fault firewall: On eth0 over IPv4 and IPv6, the system accepted this host's queries, but none left", noNSSDaemon)
	})
}

func TestNoUsableInterface(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		down, unplugged, bare, excluded := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.IPv4Only), newPatient(t, l, lab.IPv4Only), newPatient(t, l, lab.DualStack)
		down.IP("link set eth0 down")
		l.IP("link set " + unplugged.Port + " down")
		lab.Eventually(t, "the carrier is lost", func() bool { return !strings.Contains(unplugged.Output("ip", "link", "show", "eth0"), "state UP") })
		bare.IP("addr flush dev eth0")
		excluded.startDaemon("--interface", "wlan*")
		const none = "fault interfaces: There is no usable network interface: .*eth0 "
		down.see("ipp").want(none+"is down", noNSSDaemon)
		unplugged.see().want(none+"is down or has no carrier", noNSSDaemon)
		bare.see().want(none+"has no address", noNSSDaemon)
		excluded.see().want(none + "is left out")
	})
}

func TestAFailedGroupJoin(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		alone, served := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.IPv4Only)
		startPrinter(t, l, lab.DualStack)
		const limit = ">/proc/sys/net/ipv4/igmp_max_memberships"
		alone.Shell("echo 0 " + limit)
		served.Shell("echo 0 " + limit)
		daemon := served.startDaemon()
		const failed = "fault join: On eth0 over IPv4, joining the Multicast DNS group failed: no buffer space"
		first := alone.see()
		served.see().want(failed)
		first.want(failed, noNSSDaemon)

		served.Shell("echo 20 " + limit)
		served.see().want("fault join: On eth0 over IPv4, the daemon failed to join")
		daemon.Signal(syscall.SIGHUP) // as the remedy says
		daemon.Stderr.Await("using interface")
		served.see().want()
	})
}

func TestNoRouteForMulticast(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		p := newPatient(t, l, lab.IPv6Only)
		p.Shell("ip -6 route del table local multicast ff00::/8 dev eth0")
		p.see().want("fault send: On eth0 over IPv6, sending a query failed: network is unreachable", noNSSDaemon)
	})
}

func TestALinkWhereNobodyElseIsHeard(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		isolated, served, sound := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack)
		quiet := l.Host(lab.DualStack)
		// Ports that are isolated, as an access point does to its clients.
		for _, h := range []*lab.Host{isolated.Host, served.Host, quiet} {
			l.IP("link set " + h.Port + " type bridge_slave isolated on")
		}
		quiet.StartAvahi("quiet")
		served.startDaemon()
		first, second := isolated.see(), served.see()
		first.want(`fault peers: Nobody else was heard on eth0 in 2.6s of asking\.$`, noNSSDaemon)
		second.want("fault peers: Nobody else was heard on eth0 .* The daemon has heard nobody there")

		// A neighbour that offers no service is still heard, and a second link that is empty is no fault.
		sound.IP("link add eth1 type veth peer name end", "addr add 192.0.2.1/24 dev eth1", "link set end up", "link set eth1 up")
		lab.Eventually(t, "eth1 is up", func() bool { return strings.Contains(sound.Output("ip", "link", "show", "eth1"), "state UP") })
		l.IP("link set "+served.Port+" down", "link set "+isolated.Port+" down")
		sound.see("--exclude-interface", "end").want("warning peers: Nobody else was heard on eth1", noNSSDaemon)
	})
}

func TestAnotherStackOnTheHost(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		alone, served, hogged, both := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack), newPatient(t, l, lab.IPv4Only), newPatient(t, l, lab.DualStack)
		avahi := alone.StartAvahi("alone")
		served.StartAvahi("other")
		served.Start("hail", "daemon", "--state-dir", "/run/hail").Stderr.Await("msg=listening")
		lab.Eventually(t, "the two stacks have settled who names the host's addresses", func() bool {
			return strings.Contains(served.Output("hail", "status", "--json"), "in-addr.arpa")
		})
		for _, p := range []*patient{hogged, both} {
			p.InNetwork(func() error {
				conn, err := net.ListenPacket("udp4", ":5353")
				if err == nil {
					t.Cleanup(func() { conn.Close() })
				}
				return err
			})
		}
		both.startDaemon()
		const other, hog = "warning other-stack: Another Multicast DNS stack is on this host: ", "fault port: On eth0 over IPv4, .* will not share it"
		for v, want := range map[*visit][]string{
			alone.see():  {other + fmt.Sprintf(`avahi-daemon \(pid %d,`, avahi.PID())},
			served.see(): {other + "avahi-daemon"},
			hogged.see(): {hog, other + "doctor.test", noNSSDaemon},
			both.see():   {hog, other + "doctor.test"},
		} {
			v.want(want...)
		}
	})
}

func TestLocalMissingFromNSSwitch(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		missing, late := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack)
		missing.startDaemon()
		late.startDaemon()
		missing.setHosts("files dns")
		late.setHosts("files dns [NOTFOUND=return] mdns")
		first := missing.see()
		late.see().want(`warning nsswitch: .* "dns \[NOTFOUND=return\]" ends the search before it gets to mdns`)
		first.want(`warning nsswitch: The hosts line of /etc/nsswitch.conf \("files dns"\) has no source for .local`)
	})
}

func TestANameConflict(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		alone, served, rival := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack), l.Host(lab.DualStack)
		l.Host(lab.DualStack).StartAvahi("bystander")
		avahi := rival.StartAvahi(alone.Name)
		rival.Start("avahi-publish", "-s", "Site", "_http._tcp", "80").Stderr.Await("^Established")
		daemon := served.startDaemon("--hostname", alone.Name)
		served.Start("hail", "publish", "Site", "http", "8080").Stdout.Await(`Site \(2\)`)
		const taken, service = `fault conflict: Another host, 198.51.100.3 on eth0, answers to this host's name h1.local\.`, `warning conflict: .*"Site" \(_http._tcp\) as "Site \(2\)"`
		first := alone.see()
		served.see().want(taken+" So the daemon goes by h1-2.local", service)
		first.want(noNSSDaemon, taken+"$")

		avahi.Stop()
		served.see().want("warning conflict: The daemon goes by h1-2.local, having lost h1.local to (198.51.100.3|2001:db8::3) at ", service)
		daemon.Signal(syscall.SIGHUP) // as the remedy says
		lab.Eventually(t, "the name is won back", func() bool {
			return strings.Contains(served.Output("hail", "status", "--json"), `"host":{"name":"h1.local."`)
		})
		served.see().want(service)
	})
}

func TestADaemonInTrouble(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		stuck, limited, container := newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack), newPatient(t, l, lab.DualStack)
		startPrinter(t, l, lab.DualStack)
		stuck.startDaemon().Signal(syscall.SIGSTOP)
		limited.startDaemon("--config", l.File("hail.toml", "[limits]\noperations_per_user = 1"))
		limited.Run("hail", "resolve", "Office Printer", "ipp")
		container.Env = append(container.Env, "DNSSD_UDS_PATH="+limited.Socket)
		const limit = `warning limits: The daemon has reached its limit "operations_per_user"`
		slow := stuck.see("ipp")
		// These two take turns, or the daemon would report the first doctor to the second as another stack.
		limited.see().want(limit)
		container.see().want(limit, "warning interfaces: The daemon's eth0 is not an interface that this command can see", noNSSDaemon)
		slow.want("fault daemon: The daemon's socket is there, but .*did not answer within", "warning other-stack: .*hail")
	})
}
