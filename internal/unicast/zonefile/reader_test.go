package zonefile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

var origin = wire.MustParseName("z")

// read returns the records and then the problems, one to a line, without the directory's name.
func read(source zonefile.Source) string {
	var lines []string
	var report zonefile.Report
	zonefile.Read(source, &report, func(r *zonefile.Record) {
		lines = append(lines, strings.ReplaceAll(zonefile.Line(r.Record), "\t", " "))
	})
	for _, problem := range report.Problems() {
		lines = append(lines, strings.ReplaceAll(problem.String(), filepath.Dir(source.File)+string(filepath.Separator), ""))
	}
	return strings.Join(lines, "\n")
}

func readText(text string) string {
	return read(zonefile.Source{File: filepath.Join("dir", "f"), Text: text, Origin: &origin})
}

// files writes pairs of names and contents, and returns the path of the first.
func files(t *testing.T, pairs ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(pairs); i += 2 {
		path := filepath.Join(dir, pairs[i])
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(pairs[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, pairs[0])
}

var soundTexts = map[string]string{
	"a IN 60 A 192.0.2.1\n 1h30M in a 192.0.2.2":       "a.z. 60 IN A 192.0.2.1\na.z. 5400 IN A 192.0.2.2",
	"$ttl 1W\n$origin sub\n@ NS @\n  $TTL 5\nb MX 1 .": "sub.z. 604800 IN NS sub.z.\nb.sub.z. 5 IN MX 1 .",
	"in 1 in a 192.0.2.1\nmx 1 ptr a":                  "in.z. 1 IN A 192.0.2.1\nmx.z. 1 IN PTR a.z.",
	"a 1 CH TXT x\nb TXT y":                            "a.z. 1 CH TXT \"x\"\nb.z. 1 CH TXT \"y\"",
	"a 1 TXT ( \"(;\" ; it's \"odd\n\n  b\\)c ) ; x":   `a.z. 1 IN TXT "(;" "b)c"`,
	`a 1 TXT "" "\#" \"`:                               `a.z. 1 IN TXT "" "#" "\""`,
	`a 1 CLASS1 TYPE1 \# 4 C0 000201`:                  "a.z. 1 IN A 192.0.2.1",
	`a 1 TYPE4711 \# 0`:                                `a.z. 1 IN TYPE4711 \# 0`,

	// DNS-SD names. RFC 6763 §4.3.
	`Lab\ 2\.1._ipp._tcp 1 SRV 0 0 631 host`: `Lab\0322\.1._ipp._tcp.z. 1 IN SRV 0 0 631 host.z.`,
	`"Café Bar._http._tcp" 1 PTR Stuart’s`:   `Caf\195\169\032Bar._http._tcp.z. 1 IN PTR Stuart\226\128\153s.z.`,
	`\$x.\@ 1 PTR "@"`:                       `\$x.\@.z. 1 IN PTR \@.z.`,

	// Without $TTL.
	"a A 192.0.2.1": "a.z. 3600 IN A 192.0.2.1",
	"@ SOA . . 1 2 3 4 50\n NS .\n 70 MX 0 .\n TXT a\n 9 PTR .\n TXT b": "z. 50 IN SOA . . 1 2 3 4 50\nz. 50 IN NS .\n" +
		"z. 70 IN MX 0 .\nz. 70 IN TXT \"a\"\nz. 9 IN PTR .\nz. 50 IN TXT \"b\"",

	// Where miekg/dns falls short.
	"a 1 DS 1 rsasha1 sha-1 " + strings.Repeat("ab", 20): "a.z. 1 IN DS 1 5 1 " + strings.Repeat("AB", 20),
	"a 1 nsec b rrsig a nsec":                            "a.z. 1 IN NSEC b.z. A RRSIG NSEC",
	"a 1 LOC 1 2 n 3 4 1.001 w 5m":                       `a.z. 1 IN LOC 01 02 0.000 N 03 04 1.001 W 5m 1m 10000m 10m`,
	"a 1 CERT pkix 1 rsasha256 YWJj":                     "a.z. 1 IN CERT PKIX 1 RSASHA256 YWJj",
	`a 1 HTTPS 1 b ALPN="h2" Port=8443`:                  `a.z. 1 IN HTTPS 1 b.z. alpn="h2" port="8443"`,
	"a 1 WKS 192.0.2.1 tcp ftp 0":                        `a.z. 1 IN TYPE11 \# 8 C000020106800004`,
	"a 1 APL":                                            `a.z. 1 IN APL \# 0`,

	"$GENERATE 1-5/2 h$ 1 A 192.0.2.${10}":           "h1.z. 1 IN A 192.0.2.11\nh3.z. 1 IN A 192.0.2.13\nh5.z. 1 IN A 192.0.2.15",
	`$generate 26-26 ${0,3}-${-1,0,X} 1 MX "$ m$"`:   "026-19.z. 1 IN MX 26 m26.z.",
	`$GENERATE 26-26 ${0,5,n} 1 TXT "a $$ \$ $"`:     `a.1.0.z. 1 IN TXT "a $ $ 26"`,
	"a 1 NS .\n$GENERATE 8-8 $ NS ${0,0,o}\n MX 0 .": "a.z. 1 IN NS .\n8.z. 1 IN NS 10.z.\na.z. 1 IN MX 0 .",
}

func TestFilesAsPeopleWriteThem(t *testing.T) {
	for text, want := range soundTexts {
		if diff := cmp.Diff(want, readText(text)); diff != "" {
			t.Errorf("%s\n%s", text, diff)
		}
	}
}

var faultyLines = map[string]string{
	"a A 192.0.2.256":                        `A record: address "192.0.2.256": not an IPv4 address`,
	"a A 192.0.2.010":                        "without leading zeros",
	"a AAAA fe80::1%eth0":                    "not an IPv6 address",
	"a A":                                    "the address is missing",
	"a A 192.0.2.1 # web":                    `a comment starts with ";"`,
	"a MX mail":                              `preference "mail": not a number from 0 to 65535`,
	"a HINFO one":                            "the system is missing",
	"a":                                      "no type",
	"a IM A 192.0.2.1":                       `unknown type "IM"`,
	" www A 192.0.2.1":                       "a line that starts with a blank has no owner",
	"a ANY 1":                                "belongs in messages",
	"a 2147483648 A 192.0.2.1":               "more than 2147483647 seconds",
	"a 1y A 192.0.2.1":                       "not a time",
	"a -1 A 192.0.2.1":                       "not a time",
	"a..b A 192.0.2.1":                       "empty label",
	`a\300 A 192.0.2.1`:                      "bad escape",
	`a TXT \12`:                              "bad escape",
	strings.Repeat("a.", 126) + "b NS .":     "longer than 255",
	`"Lab 2"._ipp._tcp TXT a`:                "quotes cannot hold part of a name",
	`a TXT key="value"`:                      "a quote inside a word",
	`a TXT "open`:                            "no closing",
	"a TXT ( open\n  more":                   "never closed",
	"a TXT x )":                              "closes nothing",
	"a TXT " + strings.Repeat("x", 256):      "256 bytes",
	"a TXT " + strings.Repeat("xxx ", 16300): "do not fit in a DNS message",
	"a TXT Caf\xe9":                          "not UTF-8",
	"a\u00a0IN A 192.0.2.1":                  "invisible character U+00A0",
	"a TXT “a b”":                            "typographic quote",
	"a TXT \x1b[2J(":                         "never closed",
	"a \x1b[2J":                              `unknown type "\027[2J"`,
	`a A \# 3 c00002`:                        "does not fit",
	`a MX \# 4 0001c00c`:                     "does not fit",
	`a RRSIG \# 2 0001`:                      "does not fit",
	`a TYPE999 \# 2 aa`:                      "says 2 bytes, but 1 follow",
	"a TYPE999 1":                            `must be written as \#`,
	"a DS 1 8 2 abcd":                        "has 32 bytes, not 2",
	"a DNSKEY 256 3 8 !!!!":                  "base64",
	"a SSHFP 1 1 xyz":                        "SSHFP record",
	`a NSEC3 1 0 0 - ""`:                     "it is empty",
	`a DNSKEY 1 3 8 ""`:                      "it is empty",
	`a CAA 0 "" ""`:                          "it is empty",
	"a TLSA":                                 "the data is missing",
	"a LOC 90 1 N 0 E 0":                     "in range",
	"a SVCB 1 . port=65536":                  `bad value: "port=65536"`,
	"a SVCB 1 . alpn":                        "alpn needs a value",
	"a SVCB 1 . mandatory=port":              "port is absent",
	"a SVCB 1 . no-default-alpn":             "needs alpn",
	"$ORIGEN a.":                             "unknown directive",
	"$TTL":                                   "takes one time",
	"$INCLUDE absent":                        "absent",
	"$GENERATE 2-1 a A 192.0.2.1":            "not a rising range",
	"$GENERATE 1-2/0 a A 192.0.2.1":          "not a rising range",
	"$GENERATE 256-999 a A 192.0.2.$":        "at 256: A record",
	"$GENERATE 1-2 ${-2} A 192.0.2.1":        "below zero",
	"$GENERATE 1-2 ${1,2,q} NS .":            "OFFSET,WIDTH,BASE",
}

func TestEachFaultGivesItsLineAndCauseAndReadingGoesOn(t *testing.T) {
	for line, cause := range faultyLines {
		got := readText("first 1 NS .\n" + line + "\nlast NS (\n .)")
		problem, ok := strings.CutPrefix(got, "first.z. 1 IN NS .\nlast.z. 1 IN NS .\nf:2: error: ")
		if !ok || !strings.Contains(problem, cause) || strings.Contains(problem, "\n") {
			t.Errorf("%.80s\ngot  %.400s\nwant %s", line, got, cause)
		}
	}
}

func TestAMissingFinalDotIsAWarning(t *testing.T) {
	want := "a.z. 1 IN CNAME www.Z.z.\nb.z. 1 IN CNAME az.z.\n" + `f:1: warning: "www.Z" has no final dot, so it means www.Z.z.`
	if got := readText("a 1 CNAME www.Z\nb CNAME az"); got != want {
		t.Errorf("got %s", got)
	}
}

func TestTheOriginIsTheSOAOwnerUnlessGiven(t *testing.T) {
	for text, want := range map[string]string{
		"a 1 NS b\ny. SOA . . 1 1 1 1 1": "a.y. 1 IN NS b.y.\n",
		"@ 1 SOA . . 1 1 1 1 1":          `f:1: error: owner "@": a relative name needs an origin`,
		"$ORIGIN y\n@ 1 NS b":            "y. 1 IN NS b.y.\nf:1: warning: ",
	} {
		if got := read(zonefile.Source{File: "f", Text: text}); !strings.HasPrefix(got, want) {
			t.Errorf("%s\ngot %s", text, got)
		}
	}
}

func TestAMissingOriginIsReportedOnce(t *testing.T) {
	if got := read(zonefile.Source{File: "f", Text: "@ 1 SOA . . 1 1 1 1 1\n@ NS ns\nns A 192.0.2.1"}); strings.Count(got, "error") != 1 {
		t.Errorf("got %s", got)
	}
}

func TestEveryWayOfSavingAFileReadsAlike(t *testing.T) {
	const clean = "$TTL 60\n@ IN SOA ns admin ( 1 ; café\n 2 3 4 5 )\nCafé IN TXT \"a  b\"\n\tIN AAAA 2001:db8::a\n"
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		return text
	}
	want := "z. 60 IN SOA ns.z. admin.z. 1 2 3 4 5\n" + `Caf\195\169.z. 60 IN TXT "a  b"` + "\n" + `Caf\195\169.z. 60 IN AAAA 2001:db8::a`
	for name, saved := range map[string]string{
		"clean":             clean,
		"BOM":               "\ufeff" + clean,
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"no final newline":  strings.TrimSpace(clean),
		"UTF-16LE":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, no BOM":  utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"Latin-1 comment":   strings.Replace(clean, "café", "caf\xe9", 1),
		"other letter case": strings.NewReplacer("$TTL", "$ttl", "IN", "in", "SOA", "Soa", "db8::a", "DB8::A").Replace(clean),
		"other spacing":     strings.NewReplacer(" IN ", " \t IN\t", "\n", " \t\n \n\f\n").Replace(clean),
	} {
		if got := read(zonefile.Source{File: files(t, "f", saved), Origin: &origin}); got != want {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestInclude(t *testing.T) {
	path := files(t,
		"f", "a 1 NS x\n$INCLUDE \"sub/my part\" in\n MX 0 x\nb NS bad..",
		"sub/my part", "\ufeff@ NS x\r\n$ORIGIN elsewhere.\r\n$INCLUDE deeper",
		"sub/deeper", "c NS x\nc A")
	want := `a.z. 1 IN NS x.z.
in.z. 1 IN NS x.in.z.
c.elsewhere. 1 IN NS x.elsewhere.
a.z. 1 IN MX 0 x.z.
f:4: error: NS record: target "bad..": empty label
sub/deeper:2: error: A record: the address is missing`
	if diff := cmp.Diff(want, filepath.ToSlash(read(zonefile.Source{File: path, Origin: &origin}))); diff != "" {
		t.Error(diff)
	}
}

func TestLimits(t *testing.T) {
	var deep []string
	for i := range 12 {
		deep = append(deep, fmt.Sprint(i), fmt.Sprintf("$INCLUDE %d\n$INCLUDE %[1]d", i+1))
	}
	small := zonefile.Limits{Records: 3, Bytes: 200, IncludeDepth: 1}
	for want, source := range map[string]zonefile.Source{
		"g:1: error: $INCLUDE: f includes itself":                              {File: files(t, "f", "$INCLUDE g", "g", "$INCLUDE f")},
		"10:1: error: $INCLUDE: nested past the limit of 10 files":             {File: files(t, deep...)},
		"f:1: error: $INCLUDE: d is not a regular file":                        {File: files(t, "f", "$INCLUDE d", "d/x", "")},
		"f:1: error: $GENERATE: the zone passes the limit of 10000000 records": {File: files(t, "f", "$GENERATE 0-2147483647 $. NS .")},
		"f:3: error: the zone passes the limit of 3 records":                   {File: files(t, "f", "$GENERATE 1-2 $. NS .\n. NS .\n. NS .\n. NS ."), Limits: small},
		"f:1: error: $GENERATE: the records pass the limit of 200 bytes":       {File: files(t, "f", "$GENERATE 1-3 . TXT ${0,99}"), Limits: small},
		"f:2: error: the files pass the limit of 200 bytes":                    {File: files(t, "f", "$INCLUDE g\n$INCLUDE g", "g", strings.Repeat(";", 99)), Limits: small},
	} {
		if got := read(source); !strings.HasSuffix(got, want) || strings.Count(got, "error") != 1 {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestGenericLinesAreCanonical(t *testing.T) {
	listing := zonefile.Listing{Generic: true}
	text := "B. 1 NAPTR 1 1 U \"\" \"\" X.\nb. 2 NAPTR 1 1 U \"\" \"\" x.\na\\ b. 1 NSEC X. A\n. 1 MX 1 X."
	zonefile.Read(zonefile.Source{Text: text}, new(zonefile.Report), func(r *zonefile.Record) { listing.Add(r.Record) })
	want := []string{
		`. 1 CLASS1 TYPE15 \# 5 0001017800`,
		`a\032b. 1 CLASS1 TYPE47 \# 6 015800000140`,
		`b. 1 CLASS1 TYPE35 \# 11 0001000101550000017800`,
	}
	if diff := cmp.Diff(want, listing.Lines()); diff != "" {
		t.Error(diff)
	}
}

// FuzzRead requires that whatever is read can be served, and prints as a line that reads the same.
func FuzzRead(f *testing.F) {
	for _, texts := range []map[string]string{soundTexts, faultyLines} {
		for text := range texts {
			f.Add(text[:min(len(text), 300)])
		}
	}
	f.Add("a NAPTR 1 1 a b c d\nb IPSECKEY 1 3 2 gw. YWJj\nc HIP 2 20 YWJj rvs.\nd NSEC3 1 0 0 - 00 A\ne CAA 0 issue \"x\"\nf APL 1:192.0.2.0/24")
	f.Fuzz(func(t *testing.T, text string) {
		if text == "" || strings.Contains(strings.ToUpper(text), "$INCLUDE") {
			return
		}
		source := zonefile.Source{Text: text, Origin: &origin, Limits: zonefile.Limits{Records: 100, Bytes: 1 << 20}}
		zonefile.Read(source, new(zonefile.Report), func(r *zonefile.Record) {
			if err := zonefile.CheckData(r.Type, r.Data); err != nil {
				t.Fatalf("%v was read, but: %v", r.Record, err)
			}
			var again wire.Record
			line := zonefile.Line(r.Record)
			zonefile.Read(zonefile.Source{Text: line}, new(zonefile.Report), func(r *zonefile.Record) { again = r.Record })
			if again != r.Record {
				t.Fatalf("%v prints as %s, which reads as %v", r.Record, line, again)
			}
			zonefile.GenericLine(r.Record)
		})
	})
}
