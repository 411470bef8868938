package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

var origin = wire.MustParseName("site.test")

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sample(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("testdata", name))
	check(t, err)
	return string(text)
}

// dirWith returns a state directory in which the zone has one file.
func dirWith(t *testing.T, extension, text string) *Dir {
	t.Helper()
	d, err := OpenDir(t.TempDir())
	check(t, err)
	t.Cleanup(func() { d.Close() })
	check(t, os.WriteFile(d.file(origin, extension), []byte(text), 0o600))
	return d
}

func describe(j *Journal) []string {
	last, _ := j.Last()
	lines := []string{fmt.Sprint("soa ", zonefile.Line(last.SOA), " ", last.FileDigest)}
	for e := range j.Entries() {
		lines = append(lines, fmt.Sprint(e.Op, " ", zonefile.Line(e.Record), " ", e.Expires.UTC().Format(time.RFC3339)))
	}
	slices.Sort(lines)
	return lines
}

func hostUpdate(op Op, n int) Transaction {
	soa := wire.Record{Name: origin, Type: wire.TypeSOA, Class: wire.ClassIN, Data: wire.SOA{Serial: wire.Serial(n)}.Data()}
	return Transaction{SOA: soa, Entries: []Entry{{Op: op, Record: wire.PointerRecord(wire.MustParseName(fmt.Sprint("h", n, ".site.test")), 1, origin)}}}
}

func TestJournalFormat1IsStillRead(t *testing.T) {
	j, err := dirWith(t, "journal", sample(t, "journal-1")).OpenJournal(origin)
	check(t, err)
	want := []string{
		"add Lab\\0322\\.1._ipp._tcp.site.test.\t60\tIN\tTXT\t\"rp=queue\" 2030-01-01T00:00:00Z",
		"delete old.site.test.\t300\tIN\tA\t192.0.2.1 0001-01-01T00:00:00Z",
		"retime www.site.test.\t60\tIN\tA\t192.0.2.2 0001-01-01T00:00:00Z",
		"soa site.test.\t300\tIN\tSOA\t. . 3 3600 600 86400 60 0123456789abcdef0123456789abcdef",
	}
	if diff := cmp.Diff(want, describe(j)); diff != "" || j.Torn {
		t.Error(j.Torn, diff)
	}
}

func TestAWriteCutShortAnywhereLosesOnlyItself(t *testing.T) {
	whole, next := sample(t, "journal-1"), string(hostUpdate(Add, 1).line())
	for cut := 1; cut < len(next); cut += 7 {
		d := dirWith(t, "journal", whole+next[:cut])
		j, err := d.OpenJournal(origin)
		if check(t, err); !j.Torn || j.Len() != 3 {
			t.Fatalf("cut at %d: torn %v, %d entries", cut, j.Torn, j.Len())
		}
		check(t, j.Commit(hostUpdate(Add, 2)))
		again, err := d.OpenJournal(origin)
		if check(t, err); again.Torn || again.Len() != 4 {
			t.Fatalf("cut at %d: then torn %v, %d entries", cut, again.Torn, again.Len())
		}
	}
}

func TestOtherDamageIsAnErrorAndTheFileIsKept(t *testing.T) {
	whole := sample(t, "journal-1")
	for want, text := range map[string]string{
		":1: not a journal in format 1":                     strings.Replace(whole, "journal 1", "journal 2", 1),
		":2: the journal is damaged: the checksum is wrong": strings.Replace(whole, "old", "odd", 1),
		":4: the journal is damaged: unknown op":            whole + string(hostUpdate("merge", 1).line()),
	} {
		d := dirWith(t, "journal", text)
		_, err := d.OpenJournal(origin)
		if kept, _ := os.ReadFile(d.file(origin, "journal")); err == nil || !strings.Contains(err.Error(), want) || string(kept) != text {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAJournalStaysInProportionToWhatStillHolds(t *testing.T) {
	d := dirWith(t, "journal", sample(t, "journal-1"))
	j, err := d.OpenJournal(origin)
	check(t, err)
	for n := range 100 {
		for _, op := range []Op{Add, Forget} {
			update := hostUpdate(op, n)
			update.Entries = slices.Repeat(update.Entries, 100)
			check(t, j.Commit(update))
		}
	}
	again, err := d.OpenJournal(origin)
	check(t, err)
	if diff := cmp.Diff(describe(j), describe(again)); diff != "" || again.Len() != 3 || again.size > 2*compactionSlack {
		t.Errorf("%d entries in %d bytes\n%s", again.Len(), again.size, diff)
	}
}

func TestCopyFormat1IsStillReadAndWritten(t *testing.T) {
	text, confirmed := sample(t, "copy-1"), time.Unix(1_700_000_000, 0)
	d := dirWith(t, copyExtension, text)
	check(t, d.ConfirmCopy(origin, confirmed))
	z, at, err := d.LoadCopy(origin, zonefile.Limits{})
	check(t, errors.Join(err, d.SaveCopy(z)))
	saved, _ := os.ReadFile(d.file(origin, copyExtension))
	if match := z.Find(wire.MustParseName("ns.site.test")); string(saved) != text || !at.Equal(confirmed) || match.Outcome != zone.Exact {
		t.Errorf("confirmed at %v, saved as\n%s", at, saved)
	}
	if _, _, err := dirWith(t, copyExtension, strings.Replace(text, "copy 1", "copy 2", 1)).LoadCopy(origin, zonefile.Limits{}); err == nil {
		t.Error("a later format is read")
	}
}

func TestACopyKeepsDataThatAZoneFileCouldNotHave(t *testing.T) {
	builder := zone.NewBuilder("a transfer", &origin)
	shortDigest := wire.Record{Name: origin, Type: wire.TypeDS, Class: wire.ClassIN, Data: "\x00\x01\x0d\x02ab"}
	builder.Add(hostUpdate(Add, 1).SOA)
	builder.Add(shortDigest)
	z, _ := builder.Build()
	d := dirWith(t, copyExtension, "")
	check(t, d.SaveCopy(z))
	again, _, err := d.LoadCopy(origin, zonefile.Limits{})
	if check(t, err); !again.Edit().Has(shortDigest) {
		t.Error("the record is lost")
	}
}

func TestOneServerAtATime(t *testing.T) {
	d := dirWith(t, "journal", "")
	if _, err := OpenDir(d.path); err == nil || !strings.Contains(err.Error(), "another server") {
		t.Errorf("got %v", err)
	}
}

func TestFileNamesAreSafeAndDistinct(t *testing.T) {
	long := strings.Repeat(strings.Repeat("/", 60)+".", 4)
	seen := map[string]bool{}
	for _, name := range []string{".", `\@`, "a.b", `a\.b`, `\.\./x`, "0/25.2.0.192.in-addr.arpa", long + "a", long + "b"} {
		path := (&Dir{path: "state"}).file(wire.MustParseName(name), "journal")
		if filepath.Dir(path) != "state" || len(path) > 250 || seen[path] {
			t.Errorf("%s: %s", name, path)
		}
		seen[path] = true
	}
}

// FuzzJournal gives each line a right checksum, to reach what lies behind it.
func FuzzJournal(f *testing.F) {
	f.Add(strings.Split(sample(f, "journal-1"), "\n")[1][9:])
	f.Fuzz(func(t *testing.T, text string) {
		first, err := parseLine(fmt.Appendf(checksum([]byte(text)), " %s\n", text))
		if err != nil {
			return
		}
		if second, err := parseLine(first.line()); err != nil || string(second.line()) != string(first.line()) {
			t.Errorf("%s is written as %s (%v)", text, first.line(), err)
		}
	})
}
