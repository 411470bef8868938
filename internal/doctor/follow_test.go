package doctor

import (
	"context"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/simtest"
)

// dialByPort accepts on port 80, stays silent on 81 and over IPv6 on 82, and refuses the rest.
func dialByPort(ctx context.Context, _, address string) (net.Conn, error) {
	switch _, port, _ := net.SplitHostPort(address); {
	case port == "81" || port == "82" && address[0] == '[':
		<-ctx.Done()
		return nil, ctx.Err()
	case port == "80" || port == "82":
		conn, _ := net.Pipe()
		return conn, nil
	}
	return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
}

func TestEachStepCanBreak(t *testing.T) {
	const (
		types, ptr, txt = "_services._dns-sd._udp 4500 PTR _ipp._tcp;", "_ipp._tcp 4500 PTR P._ipp._tcp;", "!P._ipp._tcp 4500 TXT a=1;"
		host            = "!box 120 A 192.0.2.1;!box 120 AAAA fe80::1;"
		found           = "ptr srv txt address "
	)
	srv := func(port int) string { return fmt.Sprintf("!P._ipp._tcp 120 SRV 0 0 %d box;", port) }
	sound := types + ptr + srv(80) + txt + host
	for _, c := range []struct{ args, records, steps, says string }{
		{"_ipp._tcp", sound, found + "connect", "192.0.2.1:80 accepted; [fe80::1%eth0]:80 accepted"},
		{"ipp", sound, found + "connect", `_ipp._tcp lists "P"`},
		{"p", sound, found + "connect", `the link lists "P" (_ipp._tcp)`},
		{"p|ipp", sound, found + "connect", `it has "a=1"`},
		{"box", sound, "address " + found + "connect", "box.local is 192.0.2.1 and fe80::1%eth0"},
		{"box.local", host, "address connect", "no port to connect to"},
		{"other.local", sound, "fault:address", "No address for other.local came within 5s"},
		{"other", sound, "fault:name", `The link does list "P"`},
		{"ipp,_color", sound, "fault:name", "the type _color._sub._ipp._tcp."},
		{"_http._tcp", sound, "fault:ptr", "The link does list _ipp._tcp"},
		{"Q|ipp", sound, "fault:ptr", `The type does list "P"`},
		{"_color._sub._ipp._tcp", sound, "fault:ptr", "of type _color._sub._ipp._tcp.local"},
		{"P|ipp", srv(80) + txt + host, "fault:ptr srv txt address connect", "browsers will not show it"},
		{"_ipp._tcp", ptr, "ptr fault:srv", "No SRV record"},
		{"_ipp._tcp", ptr + "!P._ipp._tcp 120 SRV 0 0 0 .", "ptr fault:srv", "names no host"},
		{"_ipp._tcp", ptr + srv(80) + host, "ptr srv fault:txt address connect", "No TXT record"},
		{"_ipp._tcp", ptr + srv(80) + txt, "ptr srv txt fault:address", "No address for box.local"},
		{"_ipp._tcp", ptr + srv(81) + txt + host, found + "fault:connect", "did not answer within 5s"},
		{"_ipp._tcp", ptr + srv(82) + txt + host, found + "warning:connect", "will stall"},
		{"_ipp._tcp", ptr + srv(83) + txt + host, found + "fault:connect", "192.0.2.1:83 refused"},
		{"_ipp._tcp", ptr + srv(80) + txt + "!box 120 A 127.0.0.1", found + "fault:connect", "was not tried"},
		{"_ipp._tcp", ptr + srv(0) + txt + host, found + "connect", "port 0"},
		{"ipp.udp", strings.ReplaceAll(ptr+srv(83)+txt+host, "_tcp", "_udp"), found + "connect", "does not use TCP"},
		{"_ipp._tcp.example.com", sound, "fault:ptr", "asked of DNS servers"},
	} {
		steps, text := followOnLink(t, c.args, func(l *simtest.Link) { l.Announce(strings.Split(strings.TrimSuffix(c.records, ";"), ";")...) })
		if steps != c.steps || !strings.Contains(text, c.says) {
			t.Errorf("%s with %s gives %s:\n%s", c.args, c.records, steps, text)
		}
	}
}

func TestAMalformedTXTRecord(t *testing.T) {
	steps, text := followOnLink(t, "P|ipp", func(l *simtest.Link) {
		txt := simtest.Record(t, "!P._ipp._tcp 4500 TXT x")
		txt.Data = "\x09short"
		l.Announce("_ipp._tcp 4500 PTR P._ipp._tcp", "!P._ipp._tcp 120 SRV 0 0 80 box", "!box 120 A 192.0.2.1")
		l.AnnounceRecords(txt)
	})
	if steps != "ptr srv fault:txt address connect" || !strings.Contains(text, "malformed") {
		t.Errorf("%s:\n%s", steps, text)
	}
}

func TestOnlyTheFirstInstancesAreFollowed(t *testing.T) {
	steps, text := followOnLink(t, "_ipp._tcp", func(l *simtest.Link) {
		for i := range 300 {
			l.Announce(fmt.Sprintf("_ipp._tcp 4500 PTR P%03d._ipp._tcp", i))
		}
	})
	if strings.Count(steps, "srv") != maxFollowed || !strings.Contains(text, `"P004" and 295 more. Only the first 10`) {
		t.Errorf("%s:\n%s", steps, text)
	}
}

// followOnLink returns the steps, each with its level unless that is OK, and all that was said of them.
func followOnLink(t *testing.T, args string, announce func(*simtest.Link)) (steps, text string) {
	subject, err := ParseSubject(strings.Split(args, "|")...)
	if err != nil {
		t.Fatal(err)
	}
	simtest.Run(t, func(l *simtest.Link) {
		n := node.New(l.Named("laptop"))
		n.Dial = dialByPort
		announce(l)
		simtest.Pass(time.Second)
		follower{n, node.DefaultTimeout}.follow(l.T.Context(), subject, func(f Finding) {
			steps, text = steps+" "+strings.TrimPrefix(fmt.Sprint(f.Level, ":", f.Check), "ok:"), text+f.Observed+" "+f.Remedy+"\n"
			if (f.Level == OK) != (f.Remedy == "") {
				t.Errorf("%+v", f)
			}
		})
	})
	return strings.TrimSpace(steps), text
}
