package reflector_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/wire"
)

const (
	everything = "[[reflect]]\nfrom = '*'\nto = '*'\ntypes = ['*']\nhosts = ['*']"
	// office is the printer as avahi-browse resolves it. It is host 2 of the first link.
	office = `^=;lan.;IPv.;Office;_ipp\._tcp;local;printer\.local;(10\.1\.0\.2|2001:db8:1::2);631;"v=1"$`
)

// instances lists those that avahi-browse has ever found.
func instances(browser *lab.Process) []string {
	var found []string
	for _, match := range regexp.MustCompile(`(?m)^\+;[^;]*;[^;]*;([^;]*)`).FindAllStringSubmatch(browser.Stdout.String(), -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func awaitRemoval(browser *lab.Process, instance string) {
	browser.Stdout.Await(`^-;lan.;IPv4;` + instance + ";")
	browser.Stdout.Await(`^-;lan.;IPv6;` + instance + ";")
}

func TestAvahiFindsOnlyThePrinter(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "dig")
		lans := newLANs(t, l, 2)
		printer, nas, laptop := lans[0].device("printer"), lans[0].device("nas"), lans[1].device("laptop")
		printer.publish("Office", "_ipp._tcp")
		printer.publish("Admin", "_http._tcp")
		nas.publish("Files", "_smb._tcp")
		laptop.publish("Secret", "_ipp._tcp")
		there, here := laptop.browse("-a"), nas.browse("-a")
		r := startRouter("[[reflect]]\nfrom = 'lan1'\nto = 'lan2'\ntypes = ['_ipp._tcp']", lans...)

		there.Stdout.Await(office)
		if got := laptop.Output("avahi-resolve", "-4", "-n", "printer.local"); !strings.Contains(got, "10.1.0.2") {
			t.Errorf("avahi-resolve gives %q", got)
		}
		if got := laptop.Output("dig", "-p", "5353", "@10.2.0.3", "+short", "printer.local"); got != "10.1.0.2\n" {
			t.Errorf("dig gives %q", got)
		}
		hidden, back := laptop.Start("avahi-resolve", "-n", "nas.local"), nas.Start("avahi-resolve", "-n", "laptop.local")
		if got := hidden.Wait().Stdout + back.Wait().Stdout; got != "" {
			t.Errorf("hosts that no rule names resolve as %q", got)
		}
		if got := fmt.Sprint(instances(there), instances(here)); got != "[Office Secret] [Admin Files Office]" {
			t.Errorf("the two links see %s", got)
		}
		for i, secrets := range []string{`Secret|laptop|10\.2\.|2001:db8:2:`, `Admin|Files|_http|_smb|nas\.local\. \d|fe80::`} {
			for _, p := range lans[i].take() {
				if text := fmt.Sprint(p.Questions, p.Answers); p.reflected() && regexp.MustCompile(secrets).MatchString(text) {
					t.Errorf("%s was told %s", lans[i].name, text)
				}
			}
		}

		if err := os.WriteFile(r.config, []byte("[[reflect]]\nfrom = 'lan1'\nto = 'lan2'\ntypes = ['smb']"), 0o644); err != nil {
			t.Fatal(err)
		}
		r.Signal(syscall.SIGHUP)
		awaitRemoval(there, "Office")
		there.Stdout.Await(`^=;.*;Files;_smb\._tcp;local;nas\.local;`)
		r.Stop()
		awaitRemoval(there, "Files")
		wantUndisturbed(t, printer, nas, laptop)
	})
}

// goesQuiet has a printer on the first link and a client on each of the others, joined by start.
func goesQuiet(t *testing.T, lans []*lan, start func() []*router) {
	devices := []*device{lans[0].device("printer")}
	service := devices[0].publish("Office", "_ipp._tcp")
	for i, l := range lans[1:] {
		devices = append(devices, l.device(fmt.Sprint("client", i)))
	}
	routers := start()
	for _, d := range devices[1:] {
		browser := d.browse("_ipp._tcp")
		browser.Stdout.Await(office)
		browser.Stop()
	}
	awaitSilence(lans)
	for _, l := range lans {
		l.take()
	}

	lans[1].askForPrinters()
	awaitSilence(lans)
	for i, l := range lans {
		packets, answered := l.take(), false
		for _, p := range packets {
			response := p.Flags.Has(wire.FlagQR)
			if answered = answered || response; p.reflected() && (i == 0 && response || i == 1 && !response) {
				t.Errorf("%s got back %v %v from %v", l.name, p.Questions, p.Answers, p.from)
			}
		}
		// Over each family: the question and the owner's two answers, from each of the link's two reflectors or from the ends.
		const most = 2 * 3 * 2
		if t.Logf("one query caused %d packets on %s", len(packets), l.name); len(packets) > most || !answered {
			t.Errorf("%s carried %d packets, and an answer is among them: %v", l.name, len(packets), answered)
		}
	}

	var browsers []*lab.Process
	for _, d := range devices {
		browsers = append(browsers, d.browse("_ipp._tcp"))
		browsers[len(browsers)-1].Stdout.Await(office)
	}
	service.Stop()
	for _, browser := range browsers {
		awaitRemoval(browser, "Office")
		browser.Stop()
	}
	lans[1].take()
	lans[1].askForPrinters()
	awaitSilence(lans)
	for _, p := range lans[1].take() {
		if p.Flags.Has(wire.FlagQR) && slices.ContainsFunc(p.Answers, func(r wire.Record) bool { return r.TTL > 0 }) {
			t.Errorf("%v still says %v", p.from, p.Answers)
		}
	}
	wantUndisturbed(t, devices...)
	for _, r := range routers {
		if log := r.Stderr.String(); strings.Contains(log, "level=WARN") {
			t.Errorf("hail on %s says:\n%s", r.host.Name, log)
		}
	}
}

func TestTwoReflectorsOnTheSameLinks(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lans := newLANs(t, l, 2)
		goesQuiet(t, lans, func() []*router { return []*router{startRouter(everything, lans...), startRouter(everything, lans...)} })
	})
}

func TestThreeReflectorsInARing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lans := newLANs(t, l, 3)
		goesQuiet(t, lans, func() []*router {
			return []*router{startRouter(everything, lans[0], lans[1]), startRouter(everything, lans[1], lans[2]), startRouter(everything, lans[2], lans[0])}
		})
	})
}

func TestAvahiKeepsItsNameWhenItMovesOrHasATwin(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lans := newLANs(t, l, 2)
		printer, desk, laptop := lans[0].device("printer"), lans[0].device("desk"), lans[1].device("laptop")
		twins := []*device{lans[0].device("twin"), lans[1].device("twin")}
		twins[0].publish("Twin", "_ipp._tcp")
		printer.publish("Office", "_ipp._tcp")
		routers := []*router{startRouter(everything, lans...), startRouter(everything, lans...)}
		far := laptop.browse("_ipp._tcp")
		far.Stdout.Await(office)
		routers[0].Stderr.Await(`not reflected.* name=twin\.local\. interface=lan2`)

		printer.browse("_ipp._tcp") // so that it asks for its own records as it arrives
		printer.IP("link del lan1")
		lans[1].plug(printer.Host)
		moved := fmt.Sprintf("10.2.0.%d", lans[1].hosts)
		lab.Eventually(t, "its old link learns its new address", func() bool {
			return strings.Contains(desk.Run("avahi-resolve", "-4", "-n", "printer.local").Stdout, moved)
		})
		if got := instances(far); !slices.Equal(got, []string{"Office"}) {
			t.Errorf("the laptop has seen %q, though Twin would lead it to the wrong host", got)
		}
		wantUndisturbed(t, append(twins, printer, desk, laptop)...)
	})
}

// Avahi's reflector answers from its cache even after a goodbye, so only silence and names can be checked here.
func TestBesideAvahisReflector(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lans := newLANs(t, l, 2)
		printer, laptop := lans[0].device("printer"), lans[1].device("laptop")
		service := printer.publish("Office", "_ipp._tcp")
		startRouter(everything, lans...)
		browser := laptop.browse("_ipp._tcp")
		browser.Stdout.Await(office)
		hostOn(lans...).StartAvahi("other", "[reflector]", "enable-reflector=yes")
		lans[1].askForPrinters()
		browser.Stop()
		awaitSilence(lans)
		service.Stop()
		lans[1].askForPrinters()
		awaitSilence(lans)
		wantUndisturbed(t, printer, laptop)
	})
}
