package doctor_test

import (
	"testing"

	"github.com/hail/hail/internal/lab"
)

// brokenZone has a service that breaks at each step. The host box is the lab's first.
const brokenZone = `
Unlisted._a._tcp SRV 0 0 80 box
    TXT ""
_b._tcp PTR Gone._b._tcp
_c._tcp PTR Bare._c._tcp
Bare._c._tcp SRV 0 0 80 box
_d._tcp PTR Homeless._d._tcp
Homeless._d._tcp SRV 0 0 80 nowhere
    TXT ""
_e._tcp PTR Closed._e._tcp
Closed._e._tcp SRV 0 0 81 box
    TXT ""
_f._tcp PTR Walled._f._tcp
Walled._f._tcp SRV 0 0 82 box
    TXT ""
_g._tcp PTR Half._g._tcp
Half._g._tcp SRV 0 0 83 box
    TXT ""
_h._tcp PTR Astray._h._tcp
Astray._h._tcp SRV 0 0 80 astray
    TXT ""
astray A 203.0.113.1
`

func TestTheStepThatBreaks(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		box := newPatient(t, l, lab.DualStack).filter("inet", "input", "tcp dport 82 drop; meta nfproto ipv6 tcp dport 83 drop")
		box.startDaemon("--hostname", "box", "--zone", l.File("local.zone", brokenZone)).Stderr.Await("host name established")
		listen(t, box.Host, ":80")
		listen(t, box.Host, ":83")
		served := newPatient(t, l, lab.DualStack)
		served.startDaemon()
		served.Output("hail", "resolve", "-t", "30", "Astray", "h")

		visits := map[*visit][]string{}
		for name, want := range map[string]string{
			"_none._tcp":       `fault ptr: No PTR record listing a service of type _none._tcp.local came within 3s`,
			"Unlisted._a._tcp": `fault ptr: No PTR record listing "Unlisted" \(_a._tcp\)`,
			"_b._tcp":          `fault srv: No SRV record for "Gone" \(_b._tcp\)`,
			"_c._tcp":          `fault txt: No TXT record for "Bare"`,
			"_d._tcp":          `fault address: No address for nowhere.local, the host of "Homeless"`,
			"_e._tcp":          `fault connect: "Closed" \(_e._tcp\) was found, but .* 198.51.100.1:81 refused`,
			"_f._tcp":          `fault connect: .* 198.51.100.1:82 did not answer within 3s`,
			"_g._tcp":          `warning connect: Connection: 198.51.100.1:83 accepted; \[2001:db8::1\]:83 did not answer`,
			"_h._tcp":          `fault connect: .* 203.0.113.1:80 failed \(network is unreachable\)`,
			"nobody.local":     `fault address: No address for nobody.local came`,
			"No Such Thing":    `fault name: Nothing answers to "No Such Thing"`,
		} {
			// Each has a host of its own, or it would take the others for stacks.
			p := newPatient(t, l, lab.DualStack)
			visits[p.see("-t", "3", name)] = []string{noNSSDaemon, want}
		}
		visits[served.see("-t", "3", "Homeless", "d")] = []string{"fault address: No address for nowhere.local"}
		for v, want := range visits {
			v.want(want...)
		}
	})
}
