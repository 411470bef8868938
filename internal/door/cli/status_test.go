package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/hail/hail/internal/status"
)

// sampleReport is in JSON so that it holds the names of the fields to their word, too.
const sampleReport = `{
"version": "1.2.0", "time": "2026-01-02T03:00:00Z", "started": "2026-01-02T00:00:00Z",
"host": {"name": "nas-2.local.", "wanted": "nas.local.", "established": true},
"aliases": [{"name": "www.local.", "wanted": "www.local.", "established": false}],
"interfaces": [
 {"name": "lo", "used": false, "explanation": "is the loopback"},
 {"name": "eth0", "used": true, "families": ["IPv4"], "addresses": ["192.0.2.1/24"], "last_heard": "2026-01-02T02:55:00Z", "port_shared": true,
  "faults": [{"family": "IPv6", "action": "join", "error": "no buffer space", "last": "2026-01-02T02:59:57Z"}]}],
"other_stacks": [{"uid": 107}],
"clients": [
 {"door": "dns_sd", "query_count": 7, "publication_count": 1, "private": true},
 {"door": "avahi-dbus", "pid": 12, "uid": 0, "command": "cupsd\u001b", "user": "root", "publication_count": 5, "query_count": 3,
  "publications": [
   {"instance": "hex:e9", "type": "_ipp._tcp", "domain": "example.org.", "port": 631, "wanted": "A", "established": true},
   {"name": "a\\032b\\\\032.local.", "type": "TXT", "interface": "local-only", "established": false}],
  "queries": [{"name": "a.local.", "type": "A"}, {"name": "a.local.", "type": "A"}, {"name": "a.local.", "type": "AAAA"}]}],
"conflicts": [{"time": "2026-01-02T02:59:00Z", "name": "x.local.", "record": "x.local. 120 IN A 192.0.2.9", "from": "192.0.2.9", "interface": "eth0"}],
"cache": {"records": 1, "bytes": 300, "max_records": 500000, "max_bytes": 134217728},
"packets": {"sent": 1, "received": 2, "ignored": 3, "malformed": 4, "last_malformed_from": "192.0.2.4"},
"counters": [{"part": "gateway", "name": "cached_answers", "value": 9}],
"limits_hit": [{"limit": "cache", "count": 1}, {"limit": "operations_per_user", "count": 2, "last": "2026-01-02T02:59:59Z"}]
}`

func TestStatusAsText(t *testing.T) {
	var report status.Report
	decoder := json.NewDecoder(strings.NewReader(sampleReport))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&report); err != nil {
		t.Fatal(err)
	}
	const want = `hail 1.2.0, running for 3 hours

Host name
  nas-2.local, in place of nas.local
    renamed after a conflict before this start; a reload tries for nas.local again
  www.local (alias), not yet claimed on any interface

Interfaces
  eth0  in use over IPv4; last heard a peer 5 min ago
        192.0.2.1/24
        could not join over IPv6, last 3 s ago: no buffer space
  lo    not used: it is the loopback

Other stacks on port 5353
  a program (uid 107)
  The port is or was shared, so hail relies on no unicast reply on eth0.

Published
  other programs, through the dns_sd socket
    1 that only root may list
  cupsd\027 (pid 12, user root), through Avahi's D-Bus interface
    \233            _ipp._tcp  port 631  in example.org, in place of A
    a b\\032.local  TXT                  on this host only, not yet established
    and 3 more; see --all

Queries
  other programs, through the dns_sd socket
    7 that only root may list
  cupsd\027 (pid 12, user root), through Avahi's D-Bus interface
    a.local  A AAAA

Conflicts
  60 s ago: x.local was taken by 192.0.2.9 on eth0; given up
    x.local. 120 IN A 192.0.2.9

Cache
  1 record in 1 KiB; the limits are 500000 and 128 MiB

Packets
  1 sent, 2 received, 3 ignored, 4 malformed (the last from 192.0.2.4)

Gateway
  cached answers  9

Limits hit
  cache                1 time
  operations_per_user  2 times, last 1 s ago
`
	if got := (&statusText{Report: &report}).render(); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestStatusListsOnlyTheFirstClientsUnlessAsked(t *testing.T) {
	var report status.Report
	for i := range fewClients + 2 {
		report.Clients = append(report.Clients, status.Client{Origin: status.Origin{File: fmt.Sprint("file", i)}, QueryCount: 1, Queries: []status.Query{{Name: "."}}})
	}
	for all, want := range map[bool]int{false: fewClients, true: fewClients + 2} {
		if got := (&statusText{Report: &report, all: all}).render(); strings.Count(got, "file") != want || strings.Contains(got, "and those of 2 more clients") == all {
			t.Errorf("got\n%s", got)
		}
	}
}
