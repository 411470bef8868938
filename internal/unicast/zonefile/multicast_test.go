package zonefile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/unicast/zonefile"
)

func TestMulticastSetsAndDefaults(t *testing.T) {
	sets, report := zonefile.ReadMulticast(zonefile.Source{File: "f", Text: `@ SOA ns admin 1 2 3 4 5
@ NS ns
nas 30 AAAA 2001:db8::1
nas A 192.0.2.1
_smb._tcp PTR Files._smb._tcp
NAS A 192.0.2.2
nas A 192.0.2.2
Files._smb._tcp SRV 0 0 445 nas
  TXT ""
1.2.0.192.in-addr.arpa. PTR nas
pool A 192.0.2.3
pool A 192.0.2.4 ; one of many ; Hail: Shared
b._dns-sd._udp PTR example.com. ;hail:unique
$TTL 10
late A 192.0.2.5`})
	var got []string
	for _, set := range sets {
		r := set.Records[len(set.Records)-1]
		got = append(got, fmt.Sprint(r.Name, " ", r.Type, " ", len(set.Records), r.TTL, set.Unique, r.CacheFlush))
	}
	for _, problem := range report.Problems() {
		got = append(got, problem.String())
	}
	want := []string{
		"nas.local. AAAA 1 30 true true",
		"NAS.local. A 2 120 true true",
		"_smb._tcp.local. PTR 1 4500 false false",
		"Files._smb._tcp.local. SRV 1 120 true true",
		"Files._smb._tcp.local. TXT 1 4500 true true",
		"1.2.0.192.in-addr.arpa. PTR 1 120 true true",
		"pool.local. A 2 120 false false",
		"b._dns-sd._udp.local. PTR 1 4500 true true",
		"late.local. A 1 10 true true",
		"f:1: warning: the SOA record is left out: Multicast DNS has no zones",
		"f:2: warning: the NS record is left out: Multicast DNS has no zones",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestMulticastProblems(t *testing.T) {
	for text, want := range map[string]string{
		"a TXT x ; hail: shard":                      `f:1: error: unknown mark "shard"`,
		"a TXT x ;hail:shared\n TXT y ;hail:unique":  "f:2: error: the TXT set of a.local. is marked both",
		"; hail: shared\na TXT x":                    "f:1: error: a \"hail:\" mark belongs at the end",
		"a 0 TXT x":                                  "f:1: error: in Multicast DNS a TTL of 0",
		"a CNAME b\na TXT x":                         "f:2: error: a.local. has a CNAME (f:1) beside other data",
		"a TXT " + strings.Repeat("xxxxxxxxx ", 900): "f:1: error: 9000 bytes of data do not fit",
		"a.example. TXT x":                           "f:1: warning: a.example. is outside local.",
		"a 5 TXT x\na 9 TXT y":                       "f:1: warning: the TXT records of a.local. differ in TTL; all get 5",
	} {
		sets, report := zonefile.ReadMulticast(zonefile.Source{File: "f", Text: text})
		if got := report.Problems(); len(got) != 1 || !strings.HasPrefix(got[0].String(), want) || (sets == nil) == got[0].Warning {
			t.Errorf("%.50s: got %d sets and %v, want %s", text, len(sets), got, want)
		}
	}
}
