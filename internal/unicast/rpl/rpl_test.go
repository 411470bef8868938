package rpl_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/wire"
)

const oneExchange = `STEP 1 QUERY
ENTRY_BEGIN
ENTRY_END
STEP 2 CHECK_ANSWER
ENTRY_BEGIN
%s
ENTRY_END
SCENARIO_END`

func parse(t *testing.T, text string) *rpl.Scenario {
	t.Helper()
	scenario, err := rpl.Parse("test.rpl", text)
	if err != nil {
		t.Fatal(err)
	}
	return scenario
}

// entry reads an entry whose lines are joined by " / ".
func entry(t *testing.T, lines string) *rpl.Entry {
	t.Helper()
	return parse(t, "CONFIG_END\nSCENARIO_BEGIN\n"+fmt.Sprintf(oneExchange, strings.ReplaceAll(lines, " / ", "\n"))).Steps[1].Entry
}

// message is what a mock written as lines would send.
func message(t *testing.T, lines string) *wire.Message {
	t.Helper()
	mock := rpl.Scenario{Ranges: []rpl.Range{{Entries: []*rpl.Entry{entry(t, lines)}}}}
	m, _ := mock.MockReply(0, entry(t, "").Query(0))
	return m
}

func TestPublicScenariosParse(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(lab.Shared(t, "rpl"), "*", "*.rpl"))
	if len(files) == 0 {
		t.Fatal("no scenarios")
	}
	for _, file := range files {
		if _, err := rpl.Read(file); err != nil {
			t.Error(err)
		}
	}
}

func TestOnlyTheServerBlockCounts(t *testing.T) {
	got := parse(t, `	early: 1
server: ; a comment
	stub-addr: 192.0.2.1 # unused
	# a comment
	Local-Data: "a. TXT "b;c" "#"" # a comment
	access-control: ::1 allow ; a comment
do-ip6: no
	late: 1
CONFIG_END
SCENARIO_BEGIN
`+fmt.Sprintf(oneExchange, "")).Settings
	want := []rpl.Setting{{Key: "local-data", Value: `a. TXT "b;c" "#"`, Line: 5}, {Key: "access-control", Value: "::1 allow", Line: 6}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestFaultsNameTheirLineAndCause(t *testing.T) {
	const begin = "CONFIG_END / SCENARIO_BEGIN / "
	const query = begin + "STEP 1 QUERY / ENTRY_BEGIN / "
	for text, want := range map[string]string{
		"":                                        "ends before CONFIG_END",
		"SCENARIO_BEGIN a: b":                     `:1: want "key: value"`,
		`a: "b`:                                   ":1: the value's closing quote",
		begin + "SCENARIO_END":                    "no CHECK_ANSWER",
		begin + "JUMP":                            `:3: unknown directive "JUMP"`,
		begin + "STEP 1 TRAFFIC":                  `:3: unknown step "TRAFFIC"`,
		begin + "STEP 1 CHECK_ANSWER":             "before any QUERY",
		begin + "STEP x QUERY":                    "not a step number",
		begin + "STEP 1 QUERY ADDRESS":            "needs a value",
		begin + "STEP 1 TIME_PASSES ELAPSE -1":    "not a number of seconds",
		begin + "STEP 1 TIME_PASSES ELAPSE 1m":    "not a number of seconds",
		begin + "RANGE_BEGIN 0 1 / ADDRESS here":  ":4: \"here\" is not an IP address",
		begin + "RANGE_BEGIN 0 1":                 "before RANGE_END",
		query + "MATCH some":                      `:5: unknown MATCH word "some"`,
		query + "REPLY XX":                        "unknown REPLY word",
		query + "ADJUST sleep":                    "unknown ADJUST word",
		query + "SECTION ANSWER / a. TXT caf\xe9": ":6: text is not UTF-8",
		query + "RAW":                             "unknown directive",
		query + "EXTRA_PACKET":                    "belongs in SECTION ANSWER",
		query + "SECTION QUESTION / a. IN NOSUCH": ":6: bad question",
		query + "SECTION ANSWER / a. A 1.2.3":     ":6: bad record",
		query + "ENTRY_END":                       "before SCENARIO_END",
		begin + fmt.Sprintf(oneExchange, "") + " / STEP 3 QUERY": "text after SCENARIO_END",
	} {
		if _, err := rpl.Parse("f", strings.ReplaceAll(text, " / ", "\n")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}

func TestOnlyWhatMatchNamesIsCompared(t *testing.T) {
	const (
		question = "SECTION QUESTION / www.test. A"
		a1, a2   = " / www.test. A 192.0.2.1", " / www.test. A 192.0.2.2"
		answer   = "SECTION ANSWER"
		cookie   = "SECTION ADDITIONAL / HEX_EDNSDATA_BEGIN / 000a %s / HEX_EDNSDATA_END"
	)
	query := entry(t, fmt.Sprintf(cookie, "0008 0102030405060708")).Query(1)
	for _, c := range []struct{ want, got, differs string }{
		{"REPLY QR FORMERR / " + question, "REPLY AA", ""},
		{"MATCH opcode / OPCODE NOTIFY", "", "opcode"},
		{"MATCH question / " + question, "SECTION QUESTION / $ORIGIN test. / WWW CH A", ""},
		{"MATCH qname / " + question, "SECTION QUESTION / www.test. MX", ""},
		{"MATCH qtype / " + question, "SECTION QUESTION / www.test. MX", "question"},
		{"MATCH qname / " + question, "", "question"},
		{"MATCH subdomain / " + question, "SECTION QUESTION / a.www.test. A", ""},
		{"MATCH subdomain / " + question, "SECTION QUESTION / awww.test. A", "question"},
		{"MATCH rcode", "REPLY REFUSED", ""},
		{"MATCH rcode / REPLY YXRRSET", "REPLY BADCOOKIE", "rcode"},
		{"MATCH flags / REPLY QR DO", "REPLY QR NXDOMAIN", ""},
		{"MATCH flags / REPLY QR", "REPLY QR AD", "flags"},
		{"MATCH DO / MATCH CD", "REPLY CD", "DO bit"},
		{"MATCH all / " + answer + a1 + a2, answer + a2 + " / WWW.test. 5 A 192.0.2.1", ""},
		{"match all ; caf\xe9 / " + answer + a1, answer + " / www.test.\u00a0a 192.0.2.1 ; caf\xe9", ""},
		{"MATCH all ttl / " + answer + a1, answer + " / www.test. 5 A 192.0.2.1", "answer"},
		{"MATCH all / " + answer + a1 + a1 + a2, answer + a1 + a2 + a2, "answer"},
		{"MATCH all", "SECTION AUTHORITY" + a1, "authority"},
		{"MATCH all", "SECTION ADDITIONAL" + a1, "additional"},
		{"MATCH all ANY_ANSWER / " + answer + a1 + " / EXTRA_PACKET" + a2, answer + a2, ""},
		{"MATCH all ANY_ANSWER / " + answer + a1 + " / EXTRA_PACKET" + a2, answer + a1 + a2, "answer"},
		{"MATCH all", fmt.Sprintf(cookie, "0000"), ""},
		{"MATCH ednsdata", fmt.Sprintf(cookie, "0000"), "EDNS data"},
		{"MATCH server_cookie", fmt.Sprintf(cookie, "0010 0102030405060708 1111111111111111"), ""},
		{"MATCH server_cookie", fmt.Sprintf(cookie, "0010 0102030405060709 1111111111111111"), "cookie"},
		{"MATCH server_cookie", fmt.Sprintf(cookie, "0008 0102030405060708"), "cookie"},
	} {
		var parts []string
		for _, m := range entry(t, c.want).Compare(query, message(t, c.got)) {
			parts = append(parts, m.Part)
		}
		if got := strings.Join(parts, ", "); got != c.differs {
			t.Errorf("%s\nagainst %s\ndiffers in %q, want %q", c.want, c.got, got, c.differs)
		}
	}
}

func TestATransferIsPooledAndFramedByItsSOA(t *testing.T) {
	const question, soa, a = "SECTION QUESTION / test. AXFR / ", " / test. SOA a. b. 1 2 3 4 5", " / test. A 192.0.2.1"
	want := entry(t, "MATCH all EXTRA_PACKETS / "+question+"SECTION ANSWER"+soa+a+soa)
	query, first := want.Query(1), message(t, question+"SECTION ANSWER"+soa)
	if mismatches := want.Compare(query, first, message(t, "SECTION ANSWER"+a+soa)); mismatches != nil {
		t.Errorf("a sound transfer gives %v", mismatches)
	}
	for _, rest := range []string{"SECTION ANSWER" + soa + a, "REPLY TC / SECTION ANSWER" + a + soa} {
		if want.Compare(query, first, message(t, rest)) == nil {
			t.Errorf("a transfer that ends with %q passes", rest)
		}
	}
}

func TestAQueryTakesOnlyItsOwnFlags(t *testing.T) {
	query := entry(t, "REPLY QR AA RD CD DO SERVFAIL").Query(7)
	if edns, _ := query.EDNS(); query.Flags != wire.FlagRD|wire.FlagCD || !edns.DO || query.ID != 7 {
		t.Errorf("got %+v", query)
	}
	query = entry(t, `MATCH MOCK_CLIENT / SECTION ADDITIONAL / key 0 CLASS255 TYPE250 \# 19 016100 000000000000 012c 0000 0001 0000 0000`).Query(7)
	if query.ID != 0 || len(query.Additional) != 1 || query.Additional[0].Data != "\x01a\x00\x00\x00\x00\x00\x00\x00\x01\x2c\x00\x00\x00\x01\x00\x00\x00\x00" {
		t.Errorf("MOCK_CLIENT gives %+v", query)
	}
}

func TestTheLastLiveMockWins(t *testing.T) {
	scenario := rpl.Scenario{Ranges: []rpl.Range{
		{First: 0, Last: 20, Entries: []*rpl.Entry{entry(t, "REPLY REFUSED"), entry(t, "REPLY NXDOMAIN")}},
		{First: 10, Last: 19, Entries: []*rpl.Entry{entry(t, "REPLY SERVFAIL"), entry(t, "MATCH CD / REPLY FORMERR")}},
	}}
	var got []string
	for _, step := range []int{9, 10, 19, 20, 21} {
		if reply, ok := scenario.MockReply(step, entry(t, "").Query(1)); ok {
			got = append(got, reply.RCode().String())
		}
	}
	if want := []string{"NXDOMAIN", "SERVFAIL", "SERVFAIL", "NXDOMAIN"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("server:\n a: \"b\"\nCONFIG_END\nSCENARIO_BEGIN t\nRANGE_BEGIN 0 9\nADDRESS ::1\nENTRY_BEGIN\nADJUST copy_id\nENTRY_END\nRANGE_END\n" +
		"STEP 0 TIME_PASSES ELAPSE 1\n" + fmt.Sprintf(oneExchange, "MATCH all\nREPLY QR\nSECTION QUESTION\na. A\nSECTION ANSWER\n"+
		"$ORIGIN a.\n@ MX 1 b\nEXTRA_PACKET\nSECTION ADDITIONAL\nHEX_EDNSDATA_BEGIN\n000a0000\nHEX_EDNSDATA_END"))
	f.Fuzz(func(t *testing.T, text string) {
		scenario, err := rpl.Parse("f", text)
		if err != nil {
			return
		}
		for _, step := range scenario.Steps {
			if step.Entry == nil {
				continue
			}
			query := step.Entry.Query(1)
			if reply, ok := scenario.MockReply(step.Number, query); ok {
				step.Entry.Compare(query, reply)
			}
			if packet, fits := query.Append(nil, wire.Unicast); fits {
				if again, _ := wire.Parse(packet, wire.Unicast); len(again.Answers) != len(query.Answers) {
					t.Errorf("step %d's records do not survive a packet", step.Number)
				}
			}
		}
	})
}
