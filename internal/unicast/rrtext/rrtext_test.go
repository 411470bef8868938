package rrtext_test

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

func TestRecordsReadAndPrint(t *testing.T) {
	for text, want := range map[string]string{
		"www A 192.0.2.1": "www.test. 3600 IN A 192.0.2.1",
		`  _ipp._tcp 5 in ptr Bob's\ Lab\.2._ipp._tcp ; why`: `_ipp._tcp.test. 5 IN PTR Bob's\032Lab\.2._ipp._tcp.test.`,
		`é. CH TXT "a;b" "\027[2J"`:                          `\195\169. 3600 CH TXT "a;b" "\027[2J"`,
		"a NSEC b NSEC A":                                    "a.test. 3600 IN NSEC b.test. A NSEC",
		"a CSYNC 1 0 AAAA NS A":                              "a.test. 3600 IN CSYNC 1 0 A NS AAAA",
		"a NSEC3 1 1 2 AB 01234567 RRSIG A":                  "a.test. 3600 IN NSEC3 1 1 2 AB 01234567 A RRSIG",
		`a TYPE1000 \# 2 abcd`:                               `a.test. 3600 IN TYPE1000 \# 2 ABCD`,
	} {
		record, err := rrtext.Parse(text, wire.MustParseName("test"))
		if got := rrtext.Line(record); err != nil || got != want {
			t.Errorf("%s\ngot  %s, %v\nwant %s", text, got, err, want)
		}
	}
}

func TestWhatIsNoRecordIsRefused(t *testing.T) {
	for _, text := range []string{"", "a A 1.2.3", "a NOSUCH 1", "a MX", "$INCLUDE other", "$GENERATE 1-9 a$ A 192.0.2.$"} {
		if record, err := rrtext.Parse(text, wire.Name{}); err == nil {
			t.Errorf("%q reads as %v", text, record)
		}
	}
}

func TestDataCutShortIsNotPaddedOut(t *testing.T) {
	if got, want := rrtext.Data(wire.Record{Type: wire.TypeDS, Data: "\x00\x01"}), `\# 2 0001`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzDataStaysText(f *testing.F) {
	f.Add(uint16(wire.TypeTXT), "\x04\x1b[2J")
	f.Add(uint16(wire.TypeCAA), "\x00\x01\n\x1b")
	f.Fuzz(func(t *testing.T, kind uint16, data string) {
		text := rrtext.Data(wire.Record{Type: wire.Type(kind), Class: wire.ClassIN, Data: wire.Data(data)})
		if strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
			t.Errorf("%q is not printable", text)
		}
	})
}
