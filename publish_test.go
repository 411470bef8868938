package hail_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

var lab = hail.Service{Name: "Lab 2.1", Type: "_ipp._tcp", Port: 631, TXT: hail.TXT{"rp=queue"}}

func TestAServicesLife(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		printer, laptop := w.machine("printer"), w.machine("laptop")
		found := w.browse(laptop, "ipp")
		p := w.publish(printer, lab)
		found.want("published", time.Minute, `added Lab 2.1 printer.local.:631 ["rp=queue"] [198.18.0.2 fe80::2%eth0]`)

		if err := p.SetTXT(hail.TXT{"rp=other", "duplex"}); err != nil {
			t.Fatal(err)
		}
		found.want("its TXT changed", 10*ms, `updated Lab 2.1 printer.local.:631 ["rp=other" "duplex"] [198.18.0.2 fe80::2%eth0]`)
		found.want("it is kept fresh in silence", 5*time.Hour)

		p.Close()
		p.Close()
		found.want("another host may yet rescue it", 999*ms)
		found.want("nobody did", 10*ms, "removed Lab 2.1")
		wantError(t, "SetTXT after Close", p.SetTXT(nil), hail.ErrClosed)
	})
}

func TestPublishedRecords(t *testing.T) { // RFC 6763 §4.1, §6.1, §7.1, §9
	eachWay(t, func(t *testing.T, w *world) {
		printer := w.machine("printer")
		pass(time.Minute)
		w.publish(printer, hail.Service{Name: "\ufeffCafe\u0301", Type: "ipp", Subtypes: []string{"_a,b"}, Port: 631})
		pass(time.Minute)
		const name = "Caf\u00e9._ipp._tcp.local."
		got := slices.DeleteFunc(simtest.Answers(w.Sent()), func(line string) bool { return !strings.Contains(line, "_ipp") })
		if diff := cmp.Diff([]string{
			name + " 120 IN SRV 0 0 631 printer.local.",
			name + ` 4500 IN TXT ""`,
			"_a,b._sub._ipp._tcp.local. 4500 IN PTR " + name,
			"_ipp._tcp.local. 4500 IN PTR " + name,
			"_services._dns-sd._udp.local. 4500 IN PTR _ipp._tcp.local.",
		}, got); diff != "" {
			t.Errorf("the name should be precomposed, with no byte-order mark:\n%s", diff)
		}
	})
}

func TestTakenNameIsChangedOrRefused(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		for _, want := range []string{"Lab 2.1", "Lab 2.1 (2)", "Lab 2.1 (3)"} {
			if got := w.publish(w.machine(fmt.Sprint("host", len(w.Sent()))), lab).Name(); got != want {
				t.Errorf("won %q, want %q", got, want)
			}
		}
		strict := lab
		strict.NoRename = true
		_, err := w.machine("strict").Publish(w.ctx, strict)
		wantError(t, "Publish with NoRename", err, hail.ErrConflict)
	})
}

func TestNameLostLaterIsReported(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		a, b := w.machine("a"), w.machine("b")
		w.Partition(a.host)
		strict := hail.Service{Name: "Strict", Type: "ipp", Port: 1, NoRename: true}
		names := collect(t, w.publish(a, lab).Names(w.ctx), func(name string) string { return name })
		lost := w.publish(a, strict)
		strict.Port = 2
		w.publish(b, strict)
		w.publish(b, lab)
		names.want("at first", time.Minute, "Lab 2.1")

		w.Partition()
		w.Announce(`!Lab\ 2\.1._ipp._tcp 120 SRV 0 0 9 z`, `!Strict._ipp._tcp 120 SRV 0 0 9 z`) // which sets both probing
		names.want("b's data is later, so it wins", time.Minute, "Lab 2.1 (2)")
		for _, err := range lost.Names(w.ctx) {
			wantError(t, "Names", err, hail.ErrConflict)
		}
	})
}

func TestDefaultNameAndAnotherHost(t *testing.T) {
	eachWay(t, func(_ *testing.T, w *world) {
		m := w.machine("nas")
		found := w.browse(m, "smb")
		w.publish(m, hail.Service{Type: "smb", Port: 445, Host: "elsewhere"})
		found.want("it has no address, but is listed in the end", 3*time.Second, `added nas elsewhere.local.:445 [] []`)
	})
}

func TestWrongServiceSaysWhatIsWrong(t *testing.T) { // field fault 26
	eachWay(t, func(t *testing.T, w *world) {
		m := w.machine("host")
		for want, edit := range map[string]func(*hail.Service){
			"64 bytes long":       func(s *hail.Service) { s.Name = strings.Repeat("é", 32) },
			"not UTF-8":           func(s *hail.Service) { s.Name = "caf\xe9" },
			"control character":   func(s *hail.Service) { s.Name = "a\nb" },
			"_tcp or _udp":        func(s *hail.Service) { s.Type = "_ipp._sctp" },
			"letters and digits":  func(s *hail.Service) { s.Type = "my printer" },
			"empty label":         func(s *hail.Service) { s.Type = "" },
			"1 to 65535":          func(s *hail.Service) { s.Port = 0 },
			"256 bytes long":      func(s *hail.Service) { s.TXT = hail.TXT{strings.Repeat("x", 256)} },
			"has no key":          func(s *hail.Service) { s.TXT = hail.TXT{"=x"} },
			"not printable ASCII": func(s *hail.Service) { s.TXT = hail.TXT{"é=x"} },
			"under 1300 bytes":    func(s *hail.Service) { s.TXT = slices.Repeat(hail.TXT{strings.Repeat("x", 255)}, 40) },
			"valid subtype":       func(s *hail.Service) { s.Subtypes = []string{""} },
			"not a host name":     func(s *hail.Service) { s.Host = "a..b" },
		} {
			s := lab
			edit(&s)
			_, err := m.Publish(w.ctx, s)
			wantError(t, "Publish", err, hail.ErrInvalid, want)
		}
		p := w.publish(m, lab)
		wantError(t, "SetTXT", p.SetTXT(slices.Repeat(hail.TXT{strings.Repeat("x", 255)}, 40)), hail.ErrInvalid)
		if in, err := m.Resolve(w.ctx, lab.Name, lab.Type); err != nil || !slices.Equal(in.TXT, lab.TXT) {
			t.Errorf("after a refused change it resolves to %+v, %v", in, err)
		}
	})
}

func TestPublishThatIsCancelledLeavesNothing(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		ctx, cancel := context.WithTimeout(w.ctx, 400*ms)
		defer cancel()
		_, err := w.machine("printer").Publish(ctx, lab)
		wantError(t, "Publish", err, context.DeadlineExceeded)
		if pass(time.Minute); len(w.Ask("_ipp._tcp.local", wire.TypePTR)) > 0 {
			t.Error("it was published all the same")
		}
	})
}

func TestPublishBeforeTheNetwork(t *testing.T) { // field faults 13 and 33
	eachWay(t, func(_ *testing.T, w *world) {
		printer, laptop := w.machine("printer"), w.machine("laptop")
		printer.host.Port().SetUp(false)
		laptop.host.Port().SetUp(false)
		w.publish(printer, lab)
		found := w.browse(laptop)
		found.want("there is no link", time.Hour)
		printer.host.Port().SetUp(true)
		laptop.host.Port().SetUp(true)
		found.want("now there is", 2*time.Second, `added Lab 2.1 printer.local.:631 ["rp=queue"] [198.18.0.2 fe80::2%eth0]`)
	})
}

func TestRecords(t *testing.T) {
	eachWay(t, func(t *testing.T, w *world) {
		a, b := w.machine("a"), w.machine("b")
		changes := collect(t, b.Query(w.ctx, "alias.local", hail.TypeA), func(e hail.RecordEvent) string {
			return fmt.Sprint(e.Change, " ", e.Record, " on ", e.Interface)
		})
		publish := func(m *machine, r hail.Record, ownership hail.Ownership) *hail.RecordPublication {
			t.Helper()
			p, err := m.PublishRecord(w.ctx, r, ownership)
			if err != nil {
				t.Fatal(err)
			}
			return p
		}
		box := hail.Record{Name: "box.local", Type: hail.TypeA, Data: []byte{192, 0, 2, 1}}
		first := publish(a, box, hail.Unique)
		alias := publish(a, hail.Record{Name: "alias.local", Type: hail.TypeCNAME, Data: []byte("\x03box\x05local\x00")}, hail.Shared)
		changes.want("the alias is followed", 10*time.Second, "added box.local. 120 IN A 192.0.2.1 on eth0")

		box.Data, box.TTL = []byte{192, 0, 2, 2}, time.Minute
		_, err := b.PublishRecord(w.ctx, box, hail.Unique)
		wantError(t, "another node's record", err, hail.ErrConflict)
		publish(a, box, hail.Unique)
		changes.want("the same node's joins the set", 10*time.Second, "added box.local. 60 IN A 192.0.2.2 on eth0")

		wantError(t, "a short address", first.SetData([]byte{1}), hail.ErrInvalid)
		if err := first.SetData([]byte{192, 0, 2, 3}); err != nil {
			t.Fatal(err)
		}
		changes.want("changed", 10*time.Second, "added box.local. 120 IN A 192.0.2.3 on eth0", "removed box.local. 120 IN A 192.0.2.1 on eth0")
		alias.Close()
		wantError(t, "Wait", alias.Wait(w.ctx), hail.ErrClosed)
		changes.want("the alias has gone", 2*time.Second, "removed box.local. 60 IN A 192.0.2.2 on eth0", "removed box.local. 120 IN A 192.0.2.3 on eth0")
	})
}
