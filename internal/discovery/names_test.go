package discovery

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/hail/hail/internal/wire"
)

func TestTypesAsPeopleTypeThem(t *testing.T) { // RFC 6763 §7
	for want, texts := range map[string][]string{
		`_http._tcp local. []`:                  {"http", "_http", " http ", "http.tcp", "_http._tcp", "_http._TCP.", "_http._tcp.local.", "http.local"},
		`_osc._udp local. []`:                   {"osc.udp", "_osc._udp.local"},
		`_http._tcp local. ["_printer"]`:        {"_printer._sub._http._tcp", "_printer._SUB._http._tcp.local.", "_http._tcp,_printer", "http,_printer"},
		`_http._tcp local. ["a.b" "c,"]`:        {`http,a\.b,c\,`},
		`_http._tcp example.com. []`:            {"_http._tcp.example.com"},
		`_a_long_name_with_gaps._tcp local. []`: {"a_long_name_with_gaps"},
	} {
		for _, text := range texts {
			parsed, err := ParseType(text)
			if got := fmt.Sprintf("%v %v %q", parsed, parsed.Domain, parsed.Subtypes); got != want || err != nil {
				t.Errorf("%q gives %s, %v; want %s", text, got, err, want)
			}
		}
	}
	for _, text := range []string{
		"", ".", "_", "_._tcp", "_http._sctp", "a b", "-a", "a-", "é", "http,", "http,a.b", "a..tcp", "_a._sub",
		strings.Repeat("x", 63), "_sixteen-letters1._tcp.example.com", "http," + strings.Repeat("x", 64),
	} {
		if parsed, err := ParseType(text); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "_http._tcp") {
			t.Errorf("%q gives %v, %v", text, parsed, err)
		}
	}
}

func TestRenaming(t *testing.T) { // RFC 6762 §9; field fault 22
	for _, tc := range []struct {
		numbering   *numbering
		label, want string
	}{
		{hostNumbering, "host", "host-2"},
		{hostNumbering, "host-9", "host-10"},
		{hostNumbering, "cam-007", "cam-007-2"},
		{hostNumbering, "-", "--2"},
		{hostNumbering, "a-99999999999999999999", "a-99999999999999999999-2"},
		{instanceNumbering, "Name", "Name (2)"},
		{instanceNumbering, "Name (2)", "Name (3)"},
		{instanceNumbering, "Name (old)", "Name (old) (2)"},
		{instanceNumbering, "Name ()", "Name () (2)"},
		{instanceNumbering, strings.Repeat("音", 21), strings.Repeat("音", 19) + " (2)"},
		{instanceNumbering, strings.Repeat("x", 59) + " (9)", strings.Repeat("x", 58) + " (10)"},
	} {
		if got := tc.numbering.next(tc.label, 1); got != tc.want || len(got) > wire.MaxLabel || !utf8.ValidString(got) {
			t.Errorf("%q becomes %q, want %q", tc.label, got, tc.want)
		}
	}
}

func TestSRVWeightsShareTheChoice(t *testing.T) { // RFC 6763 §5
	heavier := 0
	for port := range uint16(4000) {
		answer := func(weight uint16) Answer {
			return Answer{Record: wire.Record{Type: wire.TypeSRV, Data: wire.SRV{Weight: weight, Port: port, Target: LocalDomain}.Data()}}
		}
		if srv, _ := ChooseSRV([]Answer{answer(3), answer(1), answer(0)}); srv.Weight == 3 {
			heavier++
		}
	}
	if heavier < 2800 || heavier > 3200 { // seven standard deviations
		t.Errorf("weight 3 beat weight 1 in %d of 4000", heavier)
	}
}
