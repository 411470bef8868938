package doctor_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hail/hail/internal/doctor"
	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

const soundHosts = "files mdns4_minimal [NOTFOUND=return] dns"

// patient is a host whose C library is set up for .local.
type patient struct {
	*lab.Host
	t   *testing.T
	lab *lab.Lab
	// unprivileged runs the doctor without CAP_NET_RAW.
	unprivileged bool
}

func newPatient(t *testing.T, l *lab.Lab, families lab.Families) *patient {
	p := &patient{Host: l.Host(families), t: t, lab: l}
	p.setHosts(soundHosts)
	return p
}

func (p *patient) setHosts(sources string) {
	p.Output("mount", "--bind", p.lab.File("nsswitch.conf", "passwd: files\ngroup: files\nhosts: "+sources+"\n"), "/etc/nsswitch.conf")
}

// startDaemon starts one that serves libnss-mdns too.
func (p *patient) startDaemon(args ...string) *lab.Process {
	p.Shell("[ ! -d /etc/avahi ] || mount -t tmpfs tmpfs /etc/avahi")
	daemon := p.Start("hail", append([]string{"daemon", "--avahi", "--state-dir", "/run/hail"}, args...)...)
	daemon.Stderr.Await("msg=listening")
	lab.Eventually(p.t, "the daemon serves libnss-mdns", func() bool { return p.Run("test", "-S", "/run/avahi-daemon/socket").Status == 0 })
	return daemon
}

// filter drops what a rule matches at one of nftables' hooks.
func (p *patient) filter(family, hook, rule string) *patient {
	lab.Need(p.t, "nft")
	p.Output("nft", "-f", p.lab.File("rules", fmt.Sprintf("table %s t {\nchain c {\ntype filter hook %s priority 0;\n%s\n}\n}\n", family, hook, rule)))
	return p
}

// listen accepts connections, as far as the kernel does by itself.
func listen(t *testing.T, h *lab.Host, address string) {
	h.InNetwork(func() error {
		listener, err := net.Listen("tcp", address)
		if err == nil {
			t.Cleanup(func() { listener.Close() })
		}
		return err
	})
}

// visit is a run of the doctor. Several may go on at once.
type visit struct {
	*patient
	*lab.Process
	args []string
}

func (p *patient) see(args ...string) *visit {
	command := append([]string{"hail", "doctor", "--json"}, args...)
	if p.unprivileged {
		lab.Need(p.t, "setpriv")
		command = append([]string{"setpriv", "--bounding-set", "-net_raw", "--inh-caps", "-net_raw"}, command...)
	}
	return &visit{p, p.Start(command[0], command[1:]...), args}
}

// noNSSDaemon is the one warning of a sound host that runs no daemon.
const noNSSDaemon = "warning nsswitch: .*nothing is listening at /run/avahi-daemon/socket"

// want checks all the warnings and faults, in order, against patterns for "level check: observed". It returns every finding in that form.
func (v *visit) want(patterns ...string) string {
	v.t.Helper()
	result := v.Wait()
	var all, wrong []string
	status := 0
	for line := range strings.Lines(result.Stdout) {
		var f doctor.Finding
		if err := json.Unmarshal([]byte(line), &f); err != nil || (f.Level == doctor.OK) != (f.Remedy == "") {
			v.t.Errorf("%v in %s", err, line)
		}
		if all = append(all, fmt.Sprintf("%s %s: %s", f.Level, f.Check, f.Observed)); f.Level != doctor.OK {
			wrong = append(wrong, all[len(all)-1])
		}
		if f.Level == doctor.Fault {
			status = 1
		}
	}
	matches := slices.EqualFunc(wrong, patterns, func(got, pattern string) bool { return regexp.MustCompile("^" + pattern).MatchString(got) })
	if !matches || result.Status != status || result.Stderr != "" {
		v.t.Errorf("%s: doctor %q exited with %d, having found\n\t%s\n%swant\n\t%s",
			v.Name, v.args, result.Status, strings.Join(all, "\n\t"), result.Stderr, strings.Join(patterns, "\n\t"))
	}
	return strings.Join(all, "\n")
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is not in:\n%s", part, got)
		}
	}
}

// startPrinter starts stock Avahi with a service that accepts connections.
func startPrinter(t *testing.T, l *lab.Lab, families lab.Families) *lab.Host {
	h := l.Host(families)
	h.StartAvahi("printer")
	listen(t, h, ":631")
	h.Start("avahi-publish", "-s", "Office Printer", "_ipp._tcp", "631", "rp=queue").Stderr.Await("^Established")
	return h
}
