package daemon

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
)

func TestTheManualsReflectorRules(t *testing.T) {
	var rules []string
	for _, block := range strings.Split(read(t, "../../docs/reflector.md"), "```toml\n")[1:] {
		example, _, _ := strings.Cut(block, "```")
		cfg, err := parse(t, example)
		if err != nil {
			t.Fatal(err)
		}
		for _, rule := range cfg.reflector.Rules {
			rules = append(rules, fmt.Sprint(rule))
		}
	}
	if want := []string{
		"{eth0.20 eth0 false [_ipp._tcp.local. _ipps._tcp.local.] [nas.local.] false false}",
		"{floor* floor* false [_airplay._tcp.local. _raop._tcp.local.] [] false false}",
		"{* * false [] [] true true}",
	}; !slices.Equal(rules, want) {
		t.Errorf("read as %q", rules)
	}
}

func TestEachFaultInARuleNamesItsLine(t *testing.T) {
	const links = "[[reflect]]\nfrom = 'a'\nto = 'b'\n"
	for text, want := range map[string]string{
		links: ":1: a reflector rule needs something to let across",
		links + "types = ['ipp']\n[[reflect]]\nto = 'a'":     ":5: a reflector rule needs two interfaces",
		"[[reflect]]\nfrom = 'a'\nto = 'a'\ntypes = ['ipp']": ":1: a reflector rule cannot lead from a to itself",
		"[[reflect]]\nfrom = 'eth['":                         `:2: "eth[" is not an interface name`,
		links + "types = ['_a._b']":                          `:4: "_a._b" is not a service type`,
		links + "types = ['ipp,_color']":                     `:4: "ipp,_color" cannot be reflected: name a whole type in local, such as "_ipp._tcp"`,
		links + "types = ['_ipp._tcp.example.com']":          `:4: "_ipp._tcp.example.com" cannot be reflected`,
		links + "hosts = ['nas.example.com']":                `:4: "nas.example.com" cannot be reflected`,
		links + "hosts = ['cam*']":                           `:4: "cam*" cannot be reflected`,
		links + "hosts = ['']":                               `:4: "" is not a host name`,
		links + "type = ['ipp']":                             `:4: unknown key "reflect.type"`,
		links + "types = 'ipp'":                              ":4: ",
		"[[reflect]]\nfrom = ['a', 'b']":                     ":2: ",
	} {
		if _, err := parse(t, text); err == nil || !strings.Contains(err.Error(), "hail.toml"+want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestReloadStartsAndStopsTheReflector(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		far, host := simtest.New(t, 2), l.AddHost()
		host.Plug(far.Network, "eth1").SetAddresses("10.0.0.2/24")
		l.Listen()
		r := startRig(l, host, t.TempDir(), "", "")
		if r.reflector != nil {
			t.Error("there is a reflector without a rule")
		}
		r.wantReload(r.options.ConfigFile, "[[reflect]]\nfrom = 'eth0'\nto = 'eth1'\nboth_ways = true\nhosts = ['NAS']")
		far.Announce("!nas 120 A 10.0.0.1", "!other 120 A 10.0.0.3")
		simtest.Pass(time.Second)
		if got := simtest.Answers(l.Sent()); !slices.Equal(got, []string{"nas.local. 120 IN A 10.0.0.1"}) {
			t.Errorf("reflected %q", got)
		}
		if counters := r.report(status.Request{}).Counters; !slices.ContainsFunc(counters, func(c status.Counter) bool {
			return c.Part == "reflector" && c.Name == "records" && c.Value == 1
		}) {
			t.Errorf("the counters are %+v", counters)
		}
		r.wantReload(r.options.ConfigFile, "", "nas.local. 0 IN A 10.0.0.1")
	})
}
