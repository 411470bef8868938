package avahi

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
)

func wantMatch(t *testing.T, text, pattern string) {
	t.Helper()
	if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
		t.Errorf("no match for %s in:\n%s", pattern, text)
	}
}

// eventually runs a program that stops at what has been heard so far, until it has heard what is wanted.
func (m *machine) eventually(pattern, program string, args ...string) {
	m.t.Helper()
	want := regexp.MustCompile("(?m)" + pattern)
	lab.Eventually(m.t, program+" prints "+pattern, func() bool {
		result := m.Run(program, args...)
		return result.Status == 0 && want.MatchString(result.Stdout)
	})
}

func TestAvahisToolsWorkWithNoAvahiAnywhere(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h1, h2 := hailMachine(t, l), hailMachine(t, l)
		seen := h2.browse("-r", "_ipp._tcp")
		printer := h1.publish("-s", "Printer", "_ipp._tcp", "631", "rp=queue")
		seen.Await(`^=;eth0;IPv4;Printer;_ipp._tcp;local;h1.local;198.51.100.1;631;"rp=queue"$`)
		seen.Await(`^=;eth0;IPv6;Printer;_ipp._tcp;local;h1.local;2001:db8::1;631;"rp=queue"$`)
		h2.eventually(`^=.*IPv4 Printer\s.*\n\s+hostname = \[h1.local\]`, "avahi-browse", "-art")
		wantMatch(t, h2.Output("avahi-resolve", "-4n", "h1.local"), `^h1.local\t198.51.100.1$`)
		wantMatch(t, h2.Output("avahi-resolve", "-a", "2001:db8::1"), `^2001:db8::1\th1.local$`)

		h1.Output("avahi-set-host-name", "studio")
		printer.Stderr.Await(`(?s)Established.*Established`) // it starts again under the new host name
		h2.eventually(`;Printer;_ipp._tcp;local;studio.local;`, "avahi-browse", "-rtpk", "_ipp._tcp")
		wantMatch(t, h2.Output("avahi-resolve", "-4n", "studio.local"), `^studio.local\t198.51.100.1$`)

		// A client that dies takes its services with it.
		gone := h2.browse("_ipp._tcp")
		gone.Await(`^\+;eth0;IPv4;Printer;`)
		gone.Await(`^\+;eth0;IPv6;Printer;`)
		printer.Signal(syscall.SIGKILL)
		gone.Await(`^-;eth0;IPv4;Printer;`)
		gone.Await(`^-;eth0;IPv6;Printer;`)
	})
}

func TestCUPSPublishesAndFindsAPrinter(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "ippeveprinter", "ippfind")
		server, client, witness := hailMachine(t, l), hailMachine(t, l), avahiMachine(t, l, lab.IPv4Only)
		server.Start("ippeveprinter", "-p", "8631", "-d", t.TempDir(), "-K", t.TempDir(), "-M", "Acme", "-m", "Laser", "Front Desk")
		for _, m := range []*machine{client, witness} {
			m.eventually(`^ipp://h1.local:8631/ipp/print$`, "ippfind", "-T", "3", "_ipp._tcp,_print", "--txt-ty", "Acme Laser")
		}
		server.eventually(`^Front Desk$`, "ippfind", "-T", "3", "--local", "--print-name")
		client.eventually(`^Front Desk$`, "ippfind", "-T", "3", "--remote", "--print-name")
	})
}

func TestAProgramOnAvahisLibdnssd(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "cc")
		program := filepath.Join(t.TempDir(), "compat")
		if out, err := exec.Command("cc", "-o", program, "testdata/compat.c", "-ldns_sd").CombinedOutput(); err != nil {
			lab.Unavailable(t, "cannot build with libavahi-compat-libdnssd-dev: "+string(out))
		}
		h1, h2 := hailMachine(t, l), hailMachine(t, l)
		first := h1.Start(program, "Twin", "_demo._tcp", "_none._tcp")
		first.Stdout.Expect(`^registered Twin _demo._tcp. local.$`)
		second := h2.Start(program, "Twin", "_demo._tcp", "_demo._tcp").Stdout
		second.Expect(`^registered Twin #2 `)
		second.Await(`^resolved Twin._demo._tcp.local. h1.local. 4242 path=/c$`)
		first.Stop()
		second.Await(`^removed Twin$`)
	})
}

// useNSS has the host's C library look up names through Debian's libnss-mdns.
func (m *machine) useNSS(l *lab.Lab) {
	m.t.Helper()
	lab.Need(m.t, "getent")
	modules, _ := filepath.Glob(filepath.Join(lab.ModuleRoot(m.t), ".cache/libnss-mdns/lib/*/libnss_mdns.so.2"))
	merged, _ := filepath.Glob(filepath.Join(lab.ModuleRoot(m.t), ".cache/libnss-mdns/usr/lib/*/libnss_mdns.so.2"))
	if modules = append(modules, merged...); len(modules) == 0 {
		lab.Unavailable(m.t, "libnss-mdns is not unpacked; run .ci/install-packaging")
	}
	m.Env = append(m.Env, "LD_LIBRARY_PATH="+filepath.Dir(modules[0]))
	m.Output("mount", "--bind", l.File("nsswitch.conf", "passwd: files\ngroup: files\nhosts: mdns\n"), "/etc/nsswitch.conf")
}

func TestTheCLibraryFindsHostsThroughLibnssMDNS(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m, printer := newMachine(t, l, lab.DualStack), newMachine(t, l, lab.DualStack)
		m.useNSS(l)
		printer.StartAvahi("printer")
		if result := m.Run("getent", "hosts", "printer.local"); result.Status == 0 {
			t.Fatalf("found with no daemon: %s", result.Stdout)
		}
		m.launchHail().Stderr.Await("host name established") // and no bus
		wantMatch(t, m.Output("getent", "hosts", "printer.local"), `^2001:db8::2\s+printer.local$`)
		wantMatch(t, m.Output("getent", "ahostsv4", "printer.local"), `^198.51.100.2\s+STREAM printer.local$`)
		wantMatch(t, m.Output("getent", "hosts", "198.51.100.2"), `^198.51.100.2\s+printer.local$`)
		wantMatch(t, m.Output("getent", "ahostsv4", "h1.local"), `^198.51.100.1\s`)
		if result := m.Run("getent", "ahostsv4", "nobody.local"); result.Status != 2 {
			t.Errorf("a missing host: %+v", result)
		}
		lab.Need(t, "ping")
		wantMatch(t, m.Output("ping", "-4", "-n", "-c", "1", "-W", "20", "printer.local"), `bytes from 198.51.100.2`)
	})
}

func TestWhatOneDoorPublishesEveryOtherSees(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m, peer := newMachine(t, l, lab.DualStack), avahiMachine(t, l, lab.DualStack)
		m.useNSS(l)
		m.StartBus()
		m.startHail("--config", l.File("hail.toml", "[[service]]\nname = 'toml'\ntype = '_door._tcp'\nport = 1\n"))
		m.writeEtc("services/file.service", "<service-group><name>file</name><service><type>_door._tcp</type><port>2</port></service></service-group>")
		m.writeEtc("hosts", "198.51.100.71 listed.local\n")
		m.Start("avahi-publish", "-s", "bus", "_door._tcp", "3")
		m.Start("avahi-publish", "-a", "added.local", "198.51.100.72")
		m.Start("hail", "publish", "cli", "_door._tcp", "4")
		m.Start("dns-sd", "-P", "dnssd", "_door._tcp", "local", "5", "proxied.local", "198.51.100.73")

		byBus, byPeer := m.browse("-r", "_door._tcp"), peer.browse("-r", "_door._tcp")
		byCommand, byApple := m.Start("hail", "browse", "--json", "_door._tcp").Stdout, m.Start("dns-sd", "-B", "_door._tcp").Stdout
		for i, name := range strings.Fields("toml file bus cli dnssd") {
			port := string(rune('1' + i))
			byBus.Await(`^=;eth0;IPv4;` + name + `;.*;` + port + `;$`)
			byPeer.Await(`^=;eth0;IPv4;` + name + `;.*;` + port + `;$`)
			byCommand.Await(`"instance":"` + name + `".*"port":` + port + `,`)
			byApple.Await(`Add .* ` + name + `$`)
		}
		for name, address := range map[string]string{"listed.local": "198.51.100.71", "added.local": "198.51.100.72", "proxied.local": "198.51.100.73"} {
			m.eventually(address, "getent", "ahostsv4", name)
			m.eventually(address, "avahi-resolve", "-4n", name)
			m.eventually(address, "hail", "lookup", name)
		}
	})
}

const officeZone = `$ORIGIN office.example.
$TTL 60
@ SOA ns admin 1 60 60 60 60
@ NS ns
ns A 192.0.2.1
wiki A 192.0.2.8
_http._tcp PTR Wiki._http._tcp
Wiki._http._tcp SRV 0 0 80 wiki
Wiki._http._tcp TXT "path=/"
`

func TestAvahisToolsReachUnicastDomains(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := hailMachine(t, l)
		m.Start("hail", "serve", "--listen", "127.0.0.1:53", l.File("office.zone", officeZone)).Stderr.Await("listening")
		m.eventually(`^wiki.office.example\t192.0.2.8$`, "avahi-resolve", "-n", "wiki.office.example")
		m.eventually(`^=;n/a;n/a;Wiki;_http._tcp;office.example;wiki.office.example;192.0.2.8;80;"path=/"$`,
			"avahi-browse", "-rtpk", "-d", "office.example", "_http._tcp")
		wantMatch(t, m.Run("avahi-resolve", "-n", "none.office.example").Stderr, "Not found")
	})
}
