package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func instanceCalled(label string, txt ...string) *discovery.Instance {
	name, _ := wire.NewName(label, "_IPP", "_tcp", "local")
	data, _ := wire.StringsData(txt...)
	return &discovery.Instance{
		Name: name, SRV: wire.SRV{Port: 631, Target: wire.MustParseName("printer.local")}, TXT: data, Interfaces: []string{"eth0"},
		Addresses: []netip.Addr{netip.MustParseAddr("198.51.100.7"), netip.MustParseAddr("fe80::1%eth0")},
	}
}

func printed(t *testing.T, asJSON bool, in *discovery.Instance) string {
	var out bytes.Buffer
	if err := lineView(&out, asJSON)(instanceEvent{Change: node.Added, Value: in}); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestBrowseLines(t *testing.T) {
	in := instanceCalled("Lab 2.1", "rp=queue", "", "note=<a b>")
	const wantJSON = `{"event":"added","instance":"Lab 2.1","type":"_ipp._tcp","domain":"local.","host":"printer.local.","port":631,` +
		`"txt":["rp=queue","note=<a b>"],"addresses":["198.51.100.7","fe80::1%eth0"],"interfaces":["eth0"]}` + "\n"
	if got := printed(t, true, in); got != wantJSON {
		t.Errorf("got %s", got)
	}
	if got := printed(t, false, in); got != "added\tLab 2.1\t_ipp._tcp\tprinter.local:631\t198.51.100.7 fe80::1%eth0\trp=queue \"note=<a b>\"\n" {
		t.Errorf("got %q", got)
	}
	bare := instanceCalled("Bare")
	bare.Addresses, bare.Interfaces = nil, nil
	if got := printed(t, true, bare); !strings.Contains(got, `"txt":[],"addresses":[],"interfaces":[]`) {
		t.Errorf("got %s", got)
	}
}

func TestStrangersTextStaysText(t *testing.T) { // field fault 34
	for _, raw := range []string{"a\"b\\", "one\ntwo\tthree\r", "\x1b[2J\x7f", "\u009b31m\u202e\u2028", "caf\xe9\x00", "hex:41", "hex:zz"} {
		in := instanceCalled(raw, raw)
		in.SRV.Target, _ = wire.NewName(raw, "local")
		line := printed(t, true, in)
		var got instanceJSON
		err := json.Unmarshal([]byte(line), &got)
		host, _ := wire.ParseName(got.Host)
		if err != nil || safetext.Raw(got.Instance) != raw || safetext.Raw(got.TXT[0]) != raw || host != in.SRV.Target {
			t.Errorf("%q lost bytes in %s", raw, line)
		}

		var details, screen bytes.Buffer
		table := newLiveTable(&screen, io.Discard, func() (int, int) { return 200, 10 })
		if err := errors.Join(printInstance(&details, in), table.show(instanceEvent{Change: node.Added, Value: in})); err != nil {
			t.Fatal(err)
		}
		table.finish()
		for text, parts := range map[string]int{line: 1, printed(t, false, in): 6, details.String(): 8, table.lines(1)[1]: 1} {
			fields := strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\t' })
			if joined := strings.Join(fields, ""); !utf8.ValidString(text) || safetext.Escape(joined) != joined || len(fields) != parts {
				t.Errorf("%q is printed as %q", raw, text)
			}
		}
	}
}

func TestTableFitsTheTerminal(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	var screen bytes.Buffer
	table := newLiveTable(&screen, io.Discard, func() (int, int) { return 80, 5 })
	for _, label := range []string{"zebra", "Küche 音箱 with a name that goes on and on", "apple", "gone"} {
		change := map[bool]node.Change{false: node.Added, true: node.Removed}
		for _, removed := range []bool{false, label == "gone"} {
			_ = table.show(instanceEvent{Change: change[removed], Value: instanceCalled(label, "rp=queue")})
		}
	}
	table.finish()
	want := []string{
		"NAME                                 TYPE       HOST               ADDRESS",
		"apple                                _ipp._tcp  printer.local:631  198.51.100.7",
		"Küche 音箱 with a name that goes o…  _ipp._tcp  printer.local:631  198.51.100.7",
		"3 found, 2 shown. Press Ctrl-C to stop and list all.",
	}
	if got := table.liveLines(); !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
	if out := screen.String(); !strings.Contains(out, "zebra") || strings.Contains(out, "\x1b[1m") {
		t.Errorf("the last drawing should have every row and no bold: %q", out)
	}
}

func browseFor(l *simtest.Link, timeout time.Duration) (out, messages *simtest.Log, err error) {
	out, messages = &simtest.Log{}, &simtest.Log{}
	n := node.New(l.Stack(l.AddHost(), discovery.Config{Guest: true}))
	ctx, cancel := context.WithTimeout(l.T.Context(), timeout)
	defer cancel()
	return out, messages, browse(ctx, n, nil, lineView(out, true), messages, func() string { return "Advice." })
}

func TestBrowseOfManyDevicesEndsAtItsDeadline(t *testing.T) { // field fault 34
	simtest.Run(t, func(l *simtest.Link) {
		time.AfterFunc(time.Second, func() {
			for i := range 300 {
				name := fmt.Sprintf("D%d._t%d._tcp", i, i%7)
				l.Announce(fmt.Sprintf("_t%d._tcp PTR %s", i%7, name), "!"+name+" SRV 0 0 1 h", "!"+name+" TXT a", "!h A 192.0.2.7")
			}
		})
		start := time.Now()
		if out, messages, err := browseFor(l, 5*time.Second); err != nil || out.Count(`"added"`) != 300 || messages.String() != "" || time.Since(start) != 5*time.Second {
			t.Errorf("%d found after %v: %v %s", out.Count(`"added"`), time.Since(start), err, messages)
		}
	})
}

func TestEmptyLinkSaysSoOnce(t *testing.T) {
	for _, timeout := range []time.Duration{time.Second, time.Minute} {
		simtest.Run(t, func(l *simtest.Link) {
			out, messages, err := browseFor(l, timeout)
			if said := fmt.Sprint(messages, err); err == nil || out.String() != "" || strings.Count(said, "Advice.") != 1 || !strings.Contains(said, "no services found") {
				t.Errorf("after %v it said %q", timeout, said)
			}
		})
	}
}

// Each of these calls is refused before any socket is opened.
func TestWrongCallsSayWhatIsWrongAndShowARightOne(t *testing.T) {
	for call, want := range map[string]string{
		"browse|_http._sctp":        "must be _tcp or _udp; valid ones are http",
		"browse|--timeout|soon":     "such as 5, 500ms or 2m",
		"browse|--network|10.0.0.1": "such as 192.0.2.0/24",
		"browse|-i|no-such-thing":   `there is no interface "no-such-thing"`,
		"publish|A":                 `TYPE PORT is missing, as in: hail publish "My Site"`,
		"publish||http|80":          `is empty; a valid one is "Office Printer"`,
		"publish|A\x1b|http|80":     `"A\x1b" holds a control character`,
		"publish|A|http|http":       "valid ones are 1 to 65535",
		"publish|A|http|0":          `"0" is not a port`,
		"publish|A|http|80|=x":      "valid ones are path=/admin",
		"resolve|My|Printer|ipp":    "quote a name that has spaces",
		"lookup|a..b":               "a valid one is printer.local",
		"lookup|-4|-6|a":            "ipv4",
		"daemon|--socket|tcp://:53": "a loopback port such as",
		"daemon|--hostname|a.b.c":   "such as printer",
		"daemon|--http|nas:80":      "give a port, such as 8053",
		"status|now":                "unknown command",
		"brows":                     "browse",
	} {
		var stdout, stderr bytes.Buffer
		if status := Run(t.Context(), strings.Split(call, "|"), &stdout, &stderr); status != 2 || stdout.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q exits %d, saying %s%s", call, status, &stdout, &stderr)
		}
	}
}
