package web

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/status"
)

// exposition writes Prometheus's text format, version 0.0.4. Its client
// library is not used because linking it would add to the memory of every idle daemon.
type exposition struct {
	strings.Builder
	name string
}

// family starts a metric, whose samples must follow. Only a counter's name ends in _total.
func (e *exposition) family(name, help string) {
	kind := "gauge"
	if e.name = name; strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(e, "# HELP %s %s\n# TYPE %s %s\n", name, strings.NewReplacer(`\`, `\\`, "\n", `\n`).Replace(help), name, kind)
}

// sample takes labels as names and values in turn.
func (e *exposition) sample(value float64, labels ...string) {
	var pairs []string
	for pair := range slices.Chunk(labels, 2) {
		pairs = append(pairs, pair[0]+`="`+strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`).Replace(pair[1])+`"`)
	}
	if e.WriteString(e.name); pairs != nil {
		e.WriteString("{" + strings.Join(pairs, ",") + "}")
	}
	e.WriteString(" " + strconv.FormatFloat(value, 'f', -1, 64) + "\n")
}

func (e *exposition) single(name, help string, value float64) {
	e.family(name, help)
	e.sample(value)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func unixSeconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

// serveMetrics starts no browse, so being scraped puts nothing on the link.
func (d *Door) serveMetrics(w http.ResponseWriter, _ *http.Request) {
	r, e := d.status(), &exposition{}
	e.family("hail_build_info", "Always 1. Its label is the daemon's version.")
	e.sample(1, "version", r.Version)
	e.single("hail_host_name_established", "Whether the host's name is won on the link.", oneIf(r.Host.Established))
	e.single("hail_host_renamed", "Whether the host goes by another name than it wants.", oneIf(r.Host.Name != r.Host.Wanted))
	e.single("hail_other_stacks", "Users who have another program on UDP port 5353.", float64(len(r.OtherStacks)))
	e.interfaces(r.Interfaces)
	e.clients(r.Clients)
	e.traffic(r)
	for _, c := range r.Counters {
		name := "hail_" + c.Part + "_" + c.Name
		if !c.Gauge {
			name += "_total"
		}
		e.single(name, c.Help, float64(c.Value))
	}
	e.process(r.Started)
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = io.WriteString(w, e.String()) // a client that has gone needs no answer
}

func (e *exposition) interfaces(all []status.Interface) {
	e.family("hail_interface_used", "Whether Multicast DNS runs on the interface.")
	for _, ifc := range all {
		e.sample(oneIf(ifc.Used), "interface", ifc.Name)
	}
	e.family("hail_interface_last_heard_timestamp_seconds", "When another host was last heard on an interface in use, or 0 if none has been.")
	for _, ifc := range all {
		if ifc.Used {
			e.sample(max(unixSeconds(ifc.LastHeard), 0), "interface", ifc.Name)
		}
	}
	e.family("hail_interface_faults", "IP versions over which a join or a send has failed since the interface came up.")
	for _, ifc := range all {
		if ifc.Used || len(ifc.Faults) > 0 {
			e.sample(float64(len(ifc.Faults)), "interface", ifc.Name)
		}
	}
}

func (e *exposition) clients(clients []status.Client) {
	type counts struct{ publications, queries int }
	doors := map[status.Door]counts{}
	for _, door := range status.Doors {
		doors[door] = counts{}
	}
	for _, c := range clients {
		doors[c.Door] = counts{doors[c.Door].publications + c.PublicationCount, doors[c.Door].queries + c.QueryCount}
	}
	names := slices.Sorted(maps.Keys(doors))
	e.family("hail_publications", "Services and records that are published, by the way that they came in.")
	for _, door := range names {
		e.sample(float64(doors[door].publications), "door", string(door))
	}
	e.family("hail_queries", "Running queries, by the way that they came in.")
	for _, door := range names {
		e.sample(float64(doors[door].queries), "door", string(door))
	}
}

func (e *exposition) traffic(r *status.Report) {
	e.single("hail_cache_records", "Records in the Multicast DNS cache.", float64(r.Cache.Records))
	e.single("hail_cache_bytes", "What those records are charged.", float64(r.Cache.Bytes))
	e.single("hail_cache_max_records", "The limit on cached records.", float64(r.Cache.MaxRecords))
	e.single("hail_cache_max_bytes", "The limit on what they are charged.", float64(r.Cache.MaxBytes))
	e.single("hail_packets_received_total", "Multicast DNS packets received, the daemon's own included.", float64(r.Packets.Received))
	e.single("hail_packets_sent_total", "Multicast DNS packets sent.", float64(r.Packets.Sent))
	e.single("hail_packets_malformed_total", "Received packets that had a fault.", float64(r.Packets.Malformed))
	e.single("hail_packets_ignored_total", "Received packets that broke a rule about their header, port or source.", float64(r.Packets.Ignored))
	e.single("hail_conflicts_total", "Times that a name of the daemon's was contested.", float64(r.Packets.Conflicts))
	e.family("hail_limit_hits_total", "Things refused or dropped at a limit. A limit appears once it has been reached.")
	for _, hit := range r.LimitsHit {
		e.sample(float64(hit.Count), "limit", hit.Limit)
	}
}

// process keeps to the names that Prometheus's own libraries use, which dashboards know.
func (e *exposition) process(started time.Time) {
	e.single("process_start_time_seconds", "When the daemon started, in Unix time.", unixSeconds(started))
	e.single("go_goroutines", "Goroutines that exist now.", float64(runtime.NumGoroutine()))
	var size, resident uint64
	statm, _ := os.ReadFile("/proc/self/statm") // only Linux has it
	if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
		e.single("process_resident_memory_bytes", "The daemon's resident memory.", float64(resident)*float64(os.Getpagesize()))
	}
}
