package link_test

import (
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
)

func TestHailFindsWhatPeersPublish(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *lab.Lab, families lab.Families) {
		us, avahi, zeroconf := l.Host(families), l.Host(families), l.Host(families)
		avahi.StartAvahi("avahi")
		stock := avahi.Start("avahi-publish", "-s", "Stock. Ü", "_http._tcp", "80", "path=/")
		peers := map[string]struct {
			*lab.Process
			host *lab.Host
			name string
		}{
			"Avahi":    {avahi.Start(python, absolute(t, "testdata/avahi_updater.py"), "Avahi", "_ipp._tcp", "631"), avahi, "avahi.local."},
			"Zeroconf": {startZeroconf(t, zeroconf, "publish", "Zeroconf", "_ipp._tcp", "631"), zeroconf, "zeroconf.local."},
		}
		peers["Zeroconf"].Stdout.Expect("published")
		stock.Stderr.Expect("Established")

		found := us.Start("hail", "browse", "--json").Stdout
		found.Await(event(present, "Stock. Ü", "_http._tcp", "avahi.local.", `"port":80,"txt":["path=/"]`))
		for instance, peer := range peers {
			found.Await(event(present, instance, append([]string{peer.name, `"port":631,"txt":["v=1"]`}, addresses(peer.host)...)...))
			wantText(t, "resolve", withAddress(t, us, addresses(peer.host)[0], "resolve", instance, "ipp"), peer.name, "v=1")
			withAddress(t, us, addresses(peer.host)[0], "lookup", peer.name)
			peer.Signal(syscall.SIGUSR1)
			found.Await(event("updated", instance, `"txt":["v=2"]`))
			peer.Stop()
			found.Await(event("removed", instance))
		}
		wantText(t, "a reverse lookup", us.Output("hail", "lookup", addresses(avahi)[0]), "avahi.local.")
		if added := strings.Count(found.String(), `"added"`); added != 3 {
			t.Errorf("three instances were added %d times:\n%s", added, found)
		}
	})
}

// withAddress returns the output of a command, which must succeed each time, once it has the address.
// A peer withholds an address that it has just multicast (RFC 6762 §6), and hail then reports the other family alone.
func withAddress(t *testing.T, h *lab.Host, address string, args ...string) (output string) {
	t.Helper()
	lab.Eventually(t, args[0]+" gives "+address, func() bool {
		output = h.Output("hail", args...)
		return strings.Contains(output, address)
	})
	return output
}

func TestPeersFindWhatHailPublishes(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *lab.Lab, families lab.Families) {
		us, avahi, zeroconf := l.Host(families), l.Host(families), l.Host(families)
		address := addresses(us)[0]
		avahi.StartAvahi("avahi")
		command, _ := startPublisher(us, "Command. Ü", "http", "80", "path=/", "--subtype", "_red", "--hostname", "site")
		program := startAPI(t, us, "publish", "Program")
		program.Stdout.Expect("published Program")

		byAvahi := avahi.Start("stdbuf", "-oL", "avahi-browse", "-arpk").Stdout
		byZeroconf := startZeroconf(t, zeroconf, "browse", "_ipp._tcp").Stdout
		byAvahi.Await(`^=;eth0;IPv.;Command\\\.\\032\\195\\156;_http\._tcp;local;site\.local;[0-9a-f.:]+;80;"path=/"$`)
		byAvahi.Await(`^=;.*;Program;_ipp\._tcp;local;h1-hail\w+\.local;.*;631;"v=1"$`)
		byZeroconf.Await(`^found Program\._ipp\._tcp\.local\. 631 v=1 .*` + regexp.QuoteMeta(address))
		wantText(t, "a subtype", avahi.Output("avahi-browse", "-tpk", "_red._sub._http._tcp"), "Command")
		wantText(t, "avahi-resolve", avahi.Output("avahi-resolve", "-a", address), "site.local")

		command.Stop()
		byAvahi.Await(`^-;.*;Command`)
		wantText(t, "dig", dig(t, zeroconf, address, "_ipp._tcp.local", "PTR", "Program._ipp._tcp.local", "TXT"), "Program._ipp._tcp.local.", `"v=1"`)

		program.Signal(syscall.SIGUSR1)
		byZeroconf.Await(`^found Program.* v=2 `)
		lab.Eventually(t, "Avahi has only the new TXT", func() bool {
			resolved := avahi.Output("avahi-browse", "-trpk", "_ipp._tcp")
			return strings.Contains(resolved, `"v=2"`) && !strings.Contains(resolved, `"v=1"`)
		})
		wantText(t, "dig", dig(t, zeroconf, address, "Program._ipp._tcp.local", "TXT"), `"v=2"`)

		if status := program.Stop().Status; status != 0 {
			t.Errorf("the program exited with %d", status)
		}
		byAvahi.Await(`^-;.*;Program`)
		byZeroconf.Await(`^removed Program`)
	})
}

func TestNamesWonAndLost(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *lab.Lab, families lab.Families) {
		us, avahi, zeroconf := l.Host(families), l.Host(families), l.Host(families)
		startPublisher(us, "Ours", "ipp", "1", "--hostname", "ours")
		wantText(t, "Avahi's log", avahi.StartAvahi("ours").Stderr.String(), "Host name is ours-2.local")
		avahi.Start("avahi-publish", "-s", "Ours", "_ipp._tcp", "2").Stderr.Await(`Established under name 'Ours #2'`)
		wantText(t, "python-zeroconf", startZeroconf(t, zeroconf, "publish", "Ours", "_ipp._tcp", "3").Wait().Stderr, "the name is taken")

		avahi.Start("avahi-publish", "-s", "Avahi", "_ipp._tcp", "2").Stderr.Await(`Established under name 'Avahi'`)
		startZeroconf(t, zeroconf, "publish", "Zeroconf", "_ipp._tcp", "3").Stdout.Expect("published")
		for _, taken := range []string{"Avahi", "Zeroconf"} {
			if _, won := startPublisher(us, taken, "ipp", "1", "--hostname", "ours-2"); won != taken+" (2)" {
				t.Errorf("beside %s, won %q", taken, won)
			}
		}
		wantText(t, "avahi-browse", avahi.Output("avahi-browse", "-trpk", "_ipp._tcp"),
			`;Ours;_ipp._tcp;local;ours.local;`, `;Avahi\032\0402\041;_ipp._tcp;local;ours-3.local;`, `;Avahi;_ipp._tcp;local;ours-2.local;`)
		if refused := us.Run("hail", "publish", "--no-rename", "Avahi", "ipp", "1"); refused.Status != 1 || !strings.Contains(refused.Stderr, "name is in use") {
			t.Errorf("with --no-rename: %+v", refused)
		}
	})
}

func TestPublishingBesideAvahiOnOneHost(t *testing.T) { // RFC 6762 §15; field fault 4
	t.Parallel()
	for name, avahiFirst := range map[string]bool{"Avahi first": true, "hail first": false} {
		t.Run(strings.ReplaceAll(name, " ", "-"), func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) {
				shared, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
				var avahi *lab.Process
				if avahiFirst {
					avahi = shared.StartAvahi("h1")
				}
				startPublisher(shared, "Stays", "ipp", "1")
				leaves, _ := startPublisher(shared, "Leaves", "ipp", "2")
				if !avahiFirst {
					avahi = shared.StartAvahi("h1")
				}
				shared.Start("avahi-publish", "-s", "Avahi", "_ipp._tcp", "3").Stderr.Await("Established")
				found, near := other.Start("hail", "browse", "--json").Stdout, shared.Start("hail", "browse", "--json").Stdout
				for _, instance := range []string{"Stays", "Leaves", "Avahi"} {
					found.Await(event(present, instance, addresses(shared)...))
					near.Await(event(present, instance, addresses(shared)...))
				}
				wantText(t, "avahi-browse on the same host", shared.Output("avahi-browse", "-tpk", "_ipp._tcp"), "Stays")

				leaves.Stop()
				found.Await(event("removed", "Leaves"))
				for _, address := range addresses(shared) {
					wantUnicastWithTheFirst(t, other, address, avahiFirst)
					if names := other.Output("hail", "lookup", address); names != "h1.local.\n" {
						t.Errorf("%s has the names %q", address, names)
					}
				}
				wantNone(t, "Avahi's log", avahi.Stop().Stderr, "conflict", "h1-2")
				found.Await(event("removed", "Avahi"))
				wantText(t, "resolve", other.Output("hail", "resolve", "Stays", "ipp"), addresses(shared)...)
				wantNone(t, "the browse", found.String(), `"removed","instance":"Stays"`, `"addresses":[]`)
			})
		})
	}
}

func wantUnicastWithTheFirst(t *testing.T, asker *lab.Host, address string, avahiFirst bool) {
	t.Helper()
	for range 8 { // each comes from a new port, which Linux might hash to another socket
		if avahiFirst {
			wantText(t, "Avahi should still get the unicast, but dig", "\n"+dig(t, asker, address, "h1.local", "ANY", "+notcp"), "\n"+address+"\n")
		} else {
			wantText(t, "hail should still get the unicast, but dig", dig(t, asker, address, "Stays._ipp._tcp.local", "SRV"), "0 0 1 h1-hail")
		}
	}
}

func TestUnicastComesToHailOnceTheOtherStackHasGone(t *testing.T) { // RFC 6762 §11, §15.1
	lab.Run(t, func(l *lab.Lab) {
		shared, other := l.Host(lab.DualStack), l.Host(lab.DualStack)
		avahi := shared.StartAvahi("h1")
		startPublisher(shared, "Stays", "ipp", "1")
		avahi.Stop()
		for _, address := range addresses(shared) {
			wantText(t, "dig", dig(t, other, address, "_ipp._tcp.local", "PTR"), "Stays._ipp._tcp.local.")
		}
	})
}
