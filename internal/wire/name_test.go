package wire_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

func TestEscapingKeepsLabelBoundaries(t *testing.T) { // RFC 6763 §4.3
	for _, tc := range []struct {
		text, canonical string
		labels          []string
	}{
		{".", ".", nil},
		{"a.local", "a.local.", []string{"a", "local"}},
		{`Rm\. 2 A\\B._ipp._tcp.`, `Rm\.\0322\032A\\B._ipp._tcp.`, []string{`Rm. 2 A\B`, "_ipp", "_tcp"}},
		{`\000\255\x\12.Küche`, "\\000\xffx12.Küche.", []string{"\x00\xffx12", "Küche"}},
		{`dot\.`, `dot\..`, []string{"dot."}},
	} {
		name, err := wire.ParseName(tc.text)
		if got := slices.Collect(name.Labels()); err != nil || !slices.Equal(got, tc.labels) {
			t.Errorf("ParseName(%q) = %q, %v; want %q", tc.text, got, err, tc.labels)
		}
		if got := name.String(); got != tc.canonical || wire.MustParseName(got) != name {
			t.Errorf("%q is written %q, want %q", tc.text, got, tc.canonical)
		}
	}
}

func TestLimitsApplyToTheWireForm(t *testing.T) { // RFC 6762 appendix C
	label := strings.Repeat("x", 63)
	for text, want := range map[string]error{
		strings.Repeat(`\046`, 63):                nil,
		strings.Repeat(label+".", 3) + label[:62]: nil,
		strings.Repeat(label+".", 4):              wire.ErrLongName,
		label + "x":                               wire.ErrLongLabel,
		"":                                        wire.ErrEmptyLabel,
		"a..b":                                    wire.ErrEmptyLabel,
		".a":                                      wire.ErrEmptyLabel,
		"a..":                                     wire.ErrEmptyLabel,
		`a\256`:                                   wire.ErrBadEscape,
		`a\`:                                      wire.ErrBadEscape,
	} {
		if _, err := wire.ParseName(text); !errors.Is(err, want) {
			t.Errorf("ParseName(%q) fails with %v, want %v", text, err, want)
		}
	}
}

func TestOnlyASCIILettersFold(t *testing.T) { // RFC 6762 §16
	for _, tc := range []struct {
		a, b string
		same bool
	}{
		{"Printer.LOCAL", "printer.local", true},
		{"É.local", "é.local", false},
		{"[.local", "{.local", false},
		{"\u212a.local", "k.local", false},
	} {
		a, b := wire.MustParseName(tc.a), wire.MustParseName(tc.b)
		found := wire.Lookup(map[wire.Key]bool{a.Key(): true}, b)
		if a.Equal(b) != tc.same || found != tc.same {
			t.Errorf("%q and %q: equal %v, found %v; want %v", tc.a, tc.b, a.Equal(b), found, tc.same)
		}
	}
}

func TestWithinMatchesWholeLabels(t *testing.T) {
	http := wire.MustParseName("_http._tcp.local")
	for text, want := range map[string]bool{
		"_HTTP._tcp.local": true, "a._http._tcp.local": true, "_tcp.local": false,
		"_x_http._tcp.local": false, `a\005_http._tcp.local`: false,
	} {
		if got := wire.MustParseName(text).Within(http); got != want {
			t.Errorf("%q within %v is %v", text, http, got)
		}
	}
}

func TestReverseNamesAgreeWithMiekgDNS(t *testing.T) {
	for _, text := range []string{"198.51.100.7", "2001:db8::a:1", "fe80::1"} {
		want, _ := dns.ReverseAddr(text)
		if got := wire.ReverseName(netip.MustParseAddr(text)); got.String() != want || !got.IsReverse() {
			t.Errorf("%s gives %v, want %s", text, got, want)
		}
	}
}
