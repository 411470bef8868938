package dnssdcli_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/door/dnssdcli"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/simtest"
)

// run runs the command beside a peer whose records the daemon has cached. Every time in its output becomes T.
func run(t *testing.T, call string) (output string, status int) {
	simtest.Run(t, func(l *simtest.Link) {
		server := ipcserver.New(l.Named("host"), slog.New(slog.DiscardHandler))
		defer server.Close()
		l.Announce(`_ipp._tcp PTR Lab\ é._ipp._tcp`, `_ipp._tcp PTR Bad\027[2J._ipp._tcp`, `!Lab\ é._ipp._tcp SRV 0 0 631 far`,
			`!Lab\ é._ipp._tcp TXT "a=b c" "\\\"\001"`, "!far A 192.0.2.7", "!far AAAA 2001:db8::a", "!far NSEC far A AAAA")
		simtest.Pass(time.Minute)
		dial := func(context.Context) (*ipcclient.Conn, error) {
			ours, theirs := net.Pipe()
			server.ServeConn(theirs)
			return ipcclient.NewConn(ours), nil
		}
		var out bytes.Buffer
		status = dnssdcli.Run(l.T.Context(), strings.Split("-t|9|"+call, "|"), dnssdcli.Dialers{Daemon: dial}, &out, &out)
		output = times.ReplaceAllString(dates.ReplaceAllString(out.String(), ""), "T  ")
	})
	return output, status
}

var (
	dates = regexp.MustCompile(`DATE: ---\w{3} \d\d \w{3} \d{4}---\n`)
	times = regexp.MustCompile(`(?m)^[ \d]\d:\d\d:\d\d\.\d{3}  `)
)

const (
	starting     = "T  ...STARTING...\n"
	queryHeading = starting + "Timestamp     A/R  Flags         IF  Name                          Type   Class  Rdata\n"
)

func TestLayout(t *testing.T) {
	for call, want := range map[string]string{
		"-B|_ipp": "Browsing for _ipp._tcp\n" + starting +
			"Timestamp     A/R    Flags  if Domain               Service Type         Instance Name\n" +
			"T  Add        3   2 local.               _ipp._tcp.           Lab é\n" +
			"T  Add        2   2 local.               _ipp._tcp.           Bad\\027[2J\n",
		"-i|2|-L|Lab é|_ipp._tcp": "Using interface 2\nLookup Lab é._ipp._tcp.local\n" + starting +
			`T  Lab\032é._ipp._tcp.local. can be reached at far.local.:631 (interface 2)` + "\n" + ` a=b\ c \\\\\"\\x01` + "\n",
		`-R|.|_x._tcp|.|80|k=\x41\ b`: `Registering Service <<Default>>._x._tcp port 80 TXT k=A\ b` + "\n" + starting +
			"T  Got a reply for service host._x._tcp.local.: Name now registered and active\n",
		"-lo|-m|-R|A|_x._tcp|local|80": "Using LocalOnly\nUsing interface -1\nRegistering Service A._x._tcp.local port 80\n" + starting +
			"T  Got a reply for service A._x._tcp.local.: Name now registered and active\n",
		"-P|A|_x._tcp|local|80|box.local|192.0.2.1": "Registering Service A._x._tcp.local host box.local port 80\n" + starting +
			"T  Got a reply for record box.local: Name now registered and active\n" +
			"T  Got a reply for service A._x._tcp.local.: Name now registered and active\n",
		"-Q|far.local":       queryHeading + "T  Add  40000002       2  far.local.                    Addr   IN     192.0.2.7\n",
		"-Q|far.local|aaaa":  queryHeading + "T  Add  40000002       2  far.local.                    AAAA   IN     2001:0DB8:0000:0000:0000:0000:0000:000A\n",
		"-q|far.local|MX|IN": queryHeading + "T  Add  40000002       2  far.local.                    MX     IN     0.0.0.0    No Such Record\n",
		"-Q|Lab é._ipp._tcp.local|TXT": queryHeading +
			`T  Add  40000002       2  Lab\032é._ipp._tcp.local.    TXT    IN     10 bytes: 05 61 3D 62 20 63 03 5C 22 01` + "\n",
		"-G|v4v6|far.local": starting + "Timestamp     A/R  Flags         IF  Hostname                               Address                                      TTL\n" +
			"T  Add  40000003       2  far.local.                             192.0.2.7                                    3600\n" +
			"T  Add  40000002       2  far.local.                             2001:0DB8:0000:0000:0000:0000:0000:000A%<0>  3600\n",
		"-F": "Looking for recommended browsing domains:\n" + starting + "Timestamp     Recommended Browsing domain\nT  Added" + strings.Repeat(" ", 26) + "local\n",
		"-X|tcp|80": starting + "Timestamp     if   External Address     Protocol        Internal Port   External Port   TTL   \n" +
			"T  0    0.0.0.0              32              80              0               0     \n",
		"-V": "Currently running daemon (system service) is version 1661.0.0\n",
	} {
		if got, status := run(t, call); got != want || status != 0 {
			t.Errorf("%s exits %d with\n%s\nwant\n%s", call, status, got, want)
		}
	}
}

func TestZoneLayout(t *testing.T) {
	const want = `
_ipp._tcp                                       PTR     Lab\032é._ipp._tcp
Lab\032é._ipp._tcp                             SRV     0 0 631 far.local. ; Replace with unicast FQDN of target host
Lab\032é._ipp._tcp                             TXT     "a=b c" "\\\"\001"
`
	if got, status := run(t, "-Z|_ipp._tcp"); !strings.HasSuffix(got, want) || status != 0 {
		t.Errorf("exits %d with\n%s", status, got)
	}
}

func TestFailures(t *testing.T) {
	for call, want := range map[string]struct {
		says   string
		status int
	}{
		"-B|_x._sctp":                           {"DNSServiceBrowse failed -65540\n", 255},
		"-timeout|-Q|none.local":                {"No Such Record\nQuery Timed Out\n", 1},
		"-P|A|_x._tcp|.|1|host.local|192.0.2.1": {"Name in use, please choose another\n", 255},
		"-R|A|_x._tcp|.|http":                   {`"http" is not a number from 0 to 65535`, 2},
		"-R|A":                                  {"Too few arguments\nUsage:", 2},
		"-i|nope|-B":                            {"Unknown interface nope", 2},
		"-W":                                    {`Unknown operation "-W"`, 2},
	} {
		if got, status := run(t, call); !strings.Contains(got, want.says) || status != want.status {
			t.Errorf("%s exits %d with\n%s", call, status, got)
		}
	}

	var out bytes.Buffer
	refuse := func(context.Context) (*ipcclient.Conn, error) { return nil, errors.New("refused") }
	if status := dnssdcli.Run(t.Context(), []string{"-V"}, dnssdcli.Dialers{Daemon: refuse}, &out, &out); status != 255 || !strings.Contains(out.String(), "-65563") {
		t.Errorf("with no daemon, -V exits %d with %s", status, &out)
	}
}
