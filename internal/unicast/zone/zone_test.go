package zone_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

const head = "$ORIGIN z.\n$TTL 60\n@ SOA ns.other. admin 1 2 3 4 5\n@ NS ns.other.\n"

type fataler interface{ Fatal(...any) }

func load(t fataler, text string) *zone.Zone {
	z, report := zone.Load(zonefile.Source{File: "f", Text: head + text})
	if z == nil {
		t.Fatal(report.Err())
	}
	return z
}

func TestFind(t *testing.T) {
	z := load(t, "a.b.c TXT x\n*.w TXT x\nhere.w TXT x\nsub NS ns.sub\nns.sub A 192.0.2.1\nd DNAME other.")
	for name, want := range map[string]struct {
		outcome zone.Outcome
		node    string
	}{
		"z":          {zone.Exact, "z."},
		"A.B.c.Z":    {zone.Exact, "a.b.c.z."},
		"b.c.z":      {zone.Exact, "b.c.z."},
		"x.y.b.c.z":  {zone.Missing, "b.c.z."},
		"x.y.w.z":    {zone.Wildcard, "*.w.z."},
		"x.here.w.z": {zone.Missing, "here.w.z."},
		"x.*.w.z":    {zone.Missing, "*.w.z."},
		"sub.z":      {zone.Delegated, "sub.z."},
		"ns.sub.z":   {zone.Delegated, "sub.z."},
		"d.z":        {zone.Exact, "d.z."},
		"x.d.z":      {zone.Redirected, "d.z."},
	} {
		if got := z.Find(wire.MustParseName(name)); got.Outcome != want.outcome || got.Node.Name().String() != want.node {
			t.Errorf("%s: got %d at %v, want %v", name, got.Outcome, got.Node.Name(), want)
		}
	}
}

func TestRecordsComeDistinctAndInCanonicalOrder(t *testing.T) { // RFC 4034 §6.1
	names := []string{"a", "yljkjljk.a", "Z.a", "zABC.a", `a\000`, `a\001`, "z", `\001.z`, "*.z", `\200.z`}
	var text string
	for _, name := range slices.Backward(names) {
		text += name + " PTR x\n" + name + " PTR X\n"
	}
	want := []wire.Name{wire.MustParseName("z"), wire.MustParseName("z")}
	for _, name := range names {
		want = append(want, wire.MustParseName(name+".z"))
	}
	z := load(t, text)
	var got []wire.Name
	for r := range z.Records() {
		got = append(got, r.Name)
	}
	if !slices.Equal(got, want) || z.Len() != len(want) {
		t.Errorf("got %d: %v", z.Len(), got)
	}
}

func TestCheckReportsEveryErrorAndOnlyWarnsOfSlips(t *testing.T) {
	for text, want := range map[string][]string{
		"a CNAME x.\nb A 1\na TXT x\nc TXT x\nc CNAME x.": {"6: error: A record", "7: error: a.z. has a CNAME beside other data: see the CNAME record at f:5", "9: error: c.z."},
		"a CNAME x.\nA CNAME X.\na CNAME y.":              {"7: error: a.z. has a second CNAME"},
		"a DNAME x.\na DNAME y.":                          {"6: error: a.z. has a second DNAME"},
		"a SOA . . 1 2 3 4 5":                             {"5: error: a second SOA"},
		"a CH TXT x":                                      {"5: error: a record of class CH"},
		"a CNAME x.\na NSEC z. CNAME":                     nil,
		"@ SOA ns.other. admin 1 2 3 4 5":                 nil,
		"sub NS ns.sub":                                   {"5: warning: missing glue"},
		"sub NS ns.sub\nns.sub AAAA ::1\nx.sub TXT x":     {"7: warning: the TXT record of x.sub.z. is hidden by the delegation"},
		"d DNAME x.\na.d TXT x":                           {"6: warning: the TXT record of a.d.z. is hidden by the DNAME"},
		"@ MX 1 mail.example.com":                         {"5: warning: the MX target mail.example.com.z. does not exist"},
		"@ MX 1 m\nm CNAME x.":                            {"5: warning: the MX target m.z. is an alias"},
		"s SRV 0 0 1 s":                                   {"5: warning: the SRV target s.z. has no A or AAAA"},
		"a.other. TXT x":                                  {"5: warning: a.other. is outside the zone"},
		"a 9 TXT x\na 7 TXT y":                            {"6: warning: the TXT records of a.z. differ in TTL; all are served with 7"},
	} {
		z, report := zone.Load(zonefile.Source{File: "f", Text: head + text})
		matches := func(p zonefile.Problem, want string) bool { return strings.HasPrefix(p.String(), "f:"+want) }
		if !slices.EqualFunc(report.Problems(), want, matches) || (z == nil) != (report.Errors > 0) {
			t.Errorf("%s\ngot  %v\nwant %v", text, report.Problems(), want)
		}
	}
}

func TestWhatIsNoZoneCanBeCheckedButNotLoaded(t *testing.T) {
	other := wire.MustParseName("other")
	for want, source := range map[string]zonefile.Source{
		"no SOA record":          {Text: "a. 1 TXT x"},
		"but the zone is other.": {Text: head, Origin: &other},
		"only IN can be served":  {Text: "a. 1 CH SOA . . 1 2 3 4 5"},
	} {
		if z, report := zone.Load(source); z != nil || !strings.Contains(report.Err().Error(), want) {
			t.Errorf("Load: got %v, want %s", report.Err(), want)
		}
		if report := zone.Check(source, func(wire.Record) {}); report.Errors > 0 || !strings.Contains(fmt.Sprint(report.Problems()), want) {
			t.Errorf("Check: got %v, want a warning of %s", report.Problems(), want)
		}
	}
}

func TestAZoneUnderLocalDrawsAWarning(t *testing.T) {
	z, report := zone.Load(zonefile.Source{Text: "corp.LOCAL. 1 SOA . . 1 2 3 4 5\n 1 NS ."})
	if z == nil || report.Warnings != 1 || !strings.Contains(report.Problems()[0].Text, "Multicast DNS") {
		t.Errorf("got %v", report.Problems())
	}
}

// An edited zone must be just what loading its records would give, empty
// non-terminals included, and must leave the version before it alone.
func TestEditsAgreeWithLoading(t *testing.T) {
	names := []string{"a", "b", "a.a", "b.a", "*.a", "a.b.a", "a.a.a.b"}
	describe := func(z *zone.Zone) (lines []string) {
		for r := range z.Records() {
			lines = append(lines, zonefile.Line(r))
		}
		for _, name := range append(names, "a.b", "a.a.b", "c.a") {
			match := z.Find(wire.MustParseName(name + ".z"))
			lines = append(lines, fmt.Sprint(name, match.Outcome, match.Node.Name(), z.Len()))
		}
		slices.Sort(lines)
		return lines
	}
	rapid.Check(t, func(t *rapid.T) {
		z, model := load(t, ""), map[string]bool{}
		for range rapid.IntRange(1, 8).Draw(t, "edits") {
			edit, before := z.Edit(), describe(z)
			for range rapid.IntRange(1, 4).Draw(t, "changes") {
				r := wire.Record{
					Name: wire.MustParseName(rapid.SampledFrom(names).Draw(t, "name") + ".z"), Class: wire.ClassIN, TTL: 60,
					Type: rapid.SampledFrom([]wire.Type{wire.TypePTR, wire.TypePTR, wire.TypeNS}).Draw(t, "type"),
					Data: rapid.SampledFrom([]wire.Data{"\x01x\x00", "\x01y\x00"}).Draw(t, "data"),
				}
				if rapid.Bool().Draw(t, "add") {
					model[zonefile.Line(r)] = edit.Add(r)
				} else {
					edit.Delete(r)
					delete(model, zonefile.Line(r))
				}
			}
			next, want := edit.Commit(), load(t, strings.Join(slices.Collect(maps.Keys(model)), "\n"))
			if diff := cmp.Diff(describe(want), describe(next)) + cmp.Diff(before, describe(z)); diff != "" {
				t.Fatal(diff)
			}
			z = next
		}
	})
}

func BenchmarkLoad(b *testing.B) {
	for _, records := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			var text strings.Builder
			for i := range records {
				fmt.Fprintf(&text, "host-%06d IN A 10.%d.%d.%d\n", i, i>>16, i>>8&255, i&255)
			}
			b.ReportAllocs()
			for b.Loop() {
				load(b, text.String())
			}
		})
	}
}
