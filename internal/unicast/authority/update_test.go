package authority_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

func updatable(text string) authority.Config {
	z := zoneOf(text)
	z.AllowUpdate = authority.Rules{{Key: key}, {Key: guestKey, Under: wire.MustParseName("guests.z")}}
	z.AllowTransfer = authority.Rules{{Key: key}}
	return configOf(z)
}

// updateOf reads "VERB RECORD; VERB RECORD". Verbs that need no data take a record with any.
func updateOf(t testing.TB, script string) *dns.Msg {
	t.Helper()
	m := new(dns.Msg).SetUpdate("z.")
	verbs := map[string]func([]dns.RR){
		"add": m.Insert, "delete": m.Remove, "delete-set": m.RemoveRRset, "delete-name": m.RemoveName,
		"if": m.Used, "if-set": m.RRsetUsed, "if-name": m.NameUsed, "unless-set": m.RRsetNotUsed, "unless-name": m.NameNotUsed,
		"raw": func(records []dns.RR) { m.Ns = append(m.Ns, records...) },
	}
	for step := range strings.SplitSeq(script, "; ") {
		verb, text, _ := strings.Cut(step, " ")
		rr, err := dns.NewRR("$ORIGIN z.\n$TTL 300\n" + text)
		if err != nil {
			t.Fatal(err)
		}
		verbs[verb]([]dns.RR{rr})
	}
	return m
}

func (r *rig) update(script, wantCode string, options ...dns.EDNS0) *dns.Msg {
	r.t.Helper()
	m := updateOf(r.t, script)
	if options != nil {
		m.SetEdns0(1232, false).IsEdns0().Option = options
	}
	reply := r.send("udp", client, m, key).Receive()
	if got := dns.RcodeToString[reply.Rcode]; got != wantCode {
		r.t.Errorf("%s: got %s, want %s", script, got, wantCode)
	}
	return reply
}

// contents lists the zone, sorted.
func (r *rig) contents() []string {
	r.t.Helper()
	reply := r.send("tcp", client, question("z. AXFR"), key).Receive()
	reply.Answer = reply.Answer[1:]
	return slices.Sorted(strings.SplitSeq(strings.TrimPrefix(summary(reply), "NOERROR aa | "), ", "))
}

func TestUpdateRules(t *testing.T) { // RFC 2136 §3
	const text = head + "a TXT 1\na TXT 2\nalias CNAME a\nx.ent TXT x\n"
	const bump = "-z. 300 SOA 1, +z. 300 SOA 2"
	for script, want := range map[string][2]string{
		"add b TXT 1":                          {"NOERROR", `+b.z. 300 TXT "1", ` + bump},
		"add A TXT 1":                          {"NOERROR", ""},
		"add b TXT 1; delete b TXT 1":          {"NOERROR", ""},
		"add a 9 TXT 1":                        {"NOERROR", `-a.z. 300 TXT "1", -a.z. 300 TXT "2", +a.z. 9 TXT "1", +a.z. 9 TXT "2", ` + bump},
		"delete a TXT 1":                       {"NOERROR", `-a.z. 300 TXT "1", ` + bump},
		"delete-set x.ent TXT x":               {"NOERROR", `-x.ent.z. 300 TXT "x", ` + bump},
		"add a CNAME b; add alias TXT 1":       {"NOERROR", ""},
		"add alias CNAME b":                    {"NOERROR", "-alias.z. 300 CNAME a.z., +alias.z. 300 CNAME b.z., " + bump},
		"delete-name alias A; add alias TXT 1": {"NOERROR", `-alias.z. 300 CNAME a.z., +alias.z. 300 TXT "1", ` + bump},

		"delete-name @ A; delete-set @ NS; delete @ NS ns; delete @ SOA ns admin 1 3600 600 86400 60": {"NOERROR", ""},
		"add @ NS other.; delete @ NS ns":                  {"NOERROR", "-z. 300 NS ns.z., +z. 300 NS other., " + bump},
		"add @ SOA . . 9 1 1 1 1":                          {"NOERROR", "-z. 300 SOA 1, +z. 300 SOA 9"},
		"add @ SOA . . 1 1 1 1 1; add b SOA . . 9 1 1 1 1": {"NOERROR", ""},

		"if a TXT 2; if A TXT 1; if-set a TXT; if-name a A; unless-set a A; unless-name ent A": {"NOERROR", ""},
		"if a TXT 1; add b TXT 1":            {"NXRRSET", ""},
		"if a TXT 1; if a TXT 2; if a TXT 3": {"NXRRSET", ""},
		"if-set a A":                         {"NXRRSET", ""},
		"if-name ent A":                      {"NXDOMAIN", ""},
		"unless-set a TXT":                   {"YXRRSET", ""},
		"unless-name a A":                    {"YXDOMAIN", ""},
		"if-name other. A":                   {"NOTZONE", ""},
		"add b TXT 1; add other. TXT 1":      {"NOTZONE", ""},
		"add b TXT 1; raw b CH TXT 1":        {"FORMERR", ""},
		"add b TXT":                          {"FORMERR", ""},
		"add b DS 1 13 2 ab":                 {"FORMERR", ""},
		"raw a 1 CLASS255 TXT":               {"FORMERR", ""},
		"add b NSEC z. A":                    {"REFUSED", ""},
	} {
		r := newRig(t, t.TempDir(), updatable(text))
		before := r.contents()
		r.update(script, want[0])
		after := r.contents()
		var changes []string
		for _, line := range slices.Concat(before, after) {
			if !slices.Contains(after, line) {
				changes = append(changes, "-"+line)
			} else if !slices.Contains(before, line) {
				changes = append(changes, "+"+line)
			}
		}
		if wanted := strings.Split(want[1], ", "); strings.Join(slices.Sorted(slices.Values(wanted)), ", ") != strings.Join(slices.Sorted(slices.Values(changes)), ", ") {
			t.Errorf("%s: got %q, want %q", script, changes, wanted)
		}
	}
}

func TestUpdatesAreRefusedUnlessAllowed(t *testing.T) {
	config := updatable(head)
	config.Zones = append(config.Zones, zoneOf("closed. 1 SOA . . 1 1 1 1 1"))
	config.Limits.Records = 4
	r := newRig(t, t.TempDir(), config)
	code := func(conn *dnstest.Client) string { return dns.RcodeToString[conn.Receive().Rcode] }
	got := []string{
		code(r.send("tcp", client, updateOf(t, "if-name absent A"), nil)),
		code(r.send("udp", client, new(dns.Msg).SetUpdate("closed."), key)),
		code(r.send("udp", client, new(dns.Msg).SetUpdate("ns.z."), key)),
		code(r.send("udp", client, updateOf(t, "add a.guests TXT 1; delete-name ns A"), guestKey)),
		code(r.send("udp", client, updateOf(t, "add a.guests TXT 1"), guestKey)),
		code(r.send("udp", client, updateOf(t, "add past.the.limit TXT 1"), key)),
	}
	if want := []string{"REFUSED", "REFUSED", "NOTAUTH", "REFUSED", "NOERROR", "REFUSED"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	r.wantSerial(2)
	if err := r.Configure(updatable(signedZone(false))); err == nil || !strings.Contains(err.Error(), "signed zone") {
		t.Errorf("updates to a signed zone: %v", err)
	}
}

func TestPipelinedUpdatesTakeEffectInOrder(t *testing.T) {
	config := updatable(head)
	config.Zones[0].AllowUpdate = authority.Rules{{}}
	r := newRig(t, t.TempDir(), config)
	conn := dnstest.Dial(t, r.server, "tcp", client)
	var stream []byte
	for range 20 {
		for _, script := range []string{"unless-name a A; add a TXT 1", "if-name a A; delete-name a A"} {
			stream = append(stream, dnstest.Frame(dnstest.Pack(t, updateOf(t, script)))...)
		}
	}
	if _, err := conn.Write(stream); err != nil {
		t.Fatal(err)
	}
	for range 40 {
		conn.Receive()
	}
	r.wantSerial(41)
}

func leaseOf(seconds ...uint32) dns.EDNS0 {
	return &dns.EDNS0_UL{Code: dns.EDNS0UL, Lease: seconds[0], KeyLease: append(seconds, 0)[1]}
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestLeases(t *testing.T) { // RFC 9664
	synctest.Test(t, func(t *testing.T) {
		dir, config := t.TempDir(), updatable(head+"fixed TXT file\n")
		r := newRig(t, dir, config)
		wantGranted := func(reply *dns.Msg, seconds ...uint32) {
			t.Helper()
			if diff := cmp.Diff(leaseOf(seconds...).String(), dnstest.Option[*dns.EDNS0_UL](reply).String()); diff != "" {
				t.Error(diff)
			}
		}
		const register = "add a TXT 1; add a KEY 0 3 13 YWJj; add fixed TXT file"
		wantGranted(r.update(register, "NOERROR", leaseOf(1)), 30)
		wantGranted(r.update(register, "NOERROR", leaseOf(1<<31, 1<<31)), 86400, 604800)
		wantGranted(r.update(register, "NOERROR", leaseOf(100, 1000)), 100, 1000)
		r.update(register, "FORMERR", &dns.EDNS0_LOCAL{Code: dns.EDNS0UL, Data: []byte{1}})
		r.wantSerial(2) // a refresh changes nothing

		sleep(100*time.Second - time.Millisecond)
		r.want("a.z. TXT", `NOERROR aa | a.z. 300 TXT "1"`)
		sleep(time.Millisecond)
		r.want("a.z. TXT", "NOERROR aa |  | z. 60 SOA 3")

		r.update("add kept TXT 1; add later TXT 1", "NOERROR", leaseOf(2000))
		r.update("add kept TXT 1", "NOERROR")
		r.stop()
		sleep(1000 * time.Second)
		r = newRig(t, dir, config)
		r.want("a.z. KEY", "NXDOMAIN aa |  | z. 60 SOA 5")
		r.want("later.z. TXT", `NOERROR aa | later.z. 300 TXT "1"`)
		sleep(1000 * time.Second)
		want := []string{`fixed.z. 300 TXT "file"`, `kept.z. 300 TXT "1"`, "ns.z. 300 A 192.0.2.53", "z. 300 NS ns.z.", "z. 300 SOA 6"}
		if diff := cmp.Diff(want, r.contents()); diff != "" {
			t.Error(diff)
		}
	})
}

func TestAnUpdateThatCannotBeStoredIsRefusedButLeasesStillEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "state")
		r := newRig(t, dir, updatable(head))
		r.update("add leased TXT 1", "NOERROR", leaseOf(60))
		r.update("add kept TXT 1", "NOERROR")
		if err := os.Rename(dir, dir+".away"); err != nil {
			t.Skip("this system cannot move a directory in use:", err)
		}
		r.update("add refused TXT 1; delete-name kept A", "SERVFAIL")
		sleep(time.Minute)
		r.want("leased.z. TXT", "NXDOMAIN aa |  | z. 60 SOA 4")
		if err := os.Rename(dir+".away", dir); err != nil {
			t.Fatal(err)
		}
		r.update("add leased CNAME kept", "NOERROR")
		r.stop()
		r = newRig(t, dir, updatable(head))
		r.want("leased.z. TXT", `NOERROR aa | leased.z. 300 CNAME kept.z., kept.z. 300 TXT "1"`)
		r.want("refused.z. TXT", "NXDOMAIN aa |  | z. 60 SOA 5")
	})
}

func TestTheFileCanBeEditedUnderUpdates(t *testing.T) {
	r := newRig(t, t.TempDir(), updatable(head+"gone TXT 1\n"))
	r.update("add added TXT 1; add clash TXT 1; delete-name gone A", "NOERROR")
	r.configure(updatable(head + "; only a comment\ngone TXT 1\n"))
	r.wantSerial(2)

	r.configure(updatable(head + "gone TXT 1\nclash CNAME added\n"))
	r.want("clash.z. TXT", `NOERROR aa | clash.z. 300 CNAME added.z., added.z. 300 TXT "1"`)
	r.want("gone.z. TXT", "NXDOMAIN aa |  | z. 60 SOA 3")
	r.wantLogged("clashes with a record from an update")

	r.configure(updatable(strings.Replace(head, "admin 1 ", "admin 100 ", 1)))
	r.wantSerial(100)
	r.configure(updatable(head + "gone TXT 1\n"))
	r.want("gone.z. TXT", `NOERROR aa | gone.z. 300 TXT "1"`)
	r.wantSerial(101)
}

func TestARestartGivesBackExactlyTheZoneThatWasServed(t *testing.T) {
	config := updatable(head + "a TXT 1\na TXT 2\nb CNAME a\n")
	step := rapid.Custom(func(t *rapid.T) string {
		choose := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "word") }
		return strings.Join([]string{
			choose("add", "add", "add", "delete", "delete-set", "delete-name"), choose("a", "b", "c.b", "@"), choose("300", "9"),
			choose("TXT 1", "TXT 2", "TXT 3", "CNAME a", "CNAME c", "NS ns", "NS other."),
		}, " ")
	})
	rapid.Check(t, func(rt *rapid.T) {
		dir := t.TempDir()
		r := newRig(t, dir, config)
		defer func() { r.stop() }()
		for _, steps := range rapid.SliceOfN(rapid.SliceOfN(step, 1, 4), 1, 6).Draw(rt, "updates") {
			r.update(strings.Join(steps, "; "), "NOERROR")
		}
		before := r.contents()
		r.stop()
		r = newRig(t, dir, config)
		if diff := cmp.Diff(before, r.contents()); diff != "" {
			rt.Fatal(diff)
		}
	})
}
