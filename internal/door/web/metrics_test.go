package web

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
)

// scrape reads the metrics with Prometheus's own parser. A key is the type, the name and the labels.
func (r *rig) scrape() map[string]float64 {
	r.T.Helper()
	reply := r.ask("GET", "/metrics")
	if got := expfmt.ResponseFormat(reply.header).FormatType(); got != expfmt.TypeTextPlain {
		r.T.Errorf("the format is %v", got)
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(reply.body))
	r.must(err)
	samples := map[string]float64{}
	for name, family := range families {
		for _, m := range family.GetMetric() {
			key := []string{family.GetType().String(), name}
			for _, label := range m.GetLabel() {
				key = append(key, label.GetName()+"="+label.GetValue())
			}
			if _, twice := samples[strings.Join(key, " ")]; twice || family.GetHelp() == "" {
				r.T.Errorf("%q is there twice, or has no help", key)
			}
			samples[strings.Join(key, " ")] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
		}
	}
	return samples
}

func (r *rig) wantMetrics(want map[string]float64) {
	r.T.Helper()
	samples := r.scrape()
	for key, value := range want {
		if got, found := samples[key]; !found || got != value {
			r.T.Errorf("%s is %v (found: %t), want %v", key, got, found, value)
		}
	}
}

func TestMetricsFollowTheDaemon(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		const heard = "GAUGE hail_interface_last_heard_timestamp_seconds interface=eth0"
		r.wantMetrics(map[string]float64{
			heard: 0, "GAUGE hail_interface_used interface=eth0": 1, "GAUGE hail_host_name_established": 1, "GAUGE hail_host_renamed": 0,
			"COUNTER hail_packets_malformed_total": 0, "GAUGE hail_queries door=web": 0, "GAUGE hail_cache_max_records": 500_000,
		})

		const odd = "a\"b\\c\nd"
		r.counters = []status.Counter{{Part: "part", Name: "things", Help: odd, Value: 1 << 40}, {Part: "part", Name: "held", Help: ".", Value: 2, Gauge: true}}
		r.loop.Do(func() { r.stack.NoteLimit(odd) })
		r.SendRaw([]byte("junk"))
		r.offer("A", "120")
		spoke := time.Now() // and the link takes a millisecond
		r.services("")
		r.wantMetrics(map[string]float64{
			heard: float64(spoke.UnixMilli()+1) / 1000, "COUNTER hail_packets_malformed_total": 1, "GAUGE hail_queries door=web": 6,
			"COUNTER hail_part_things_total": 1 << 40, "GAUGE hail_part_held": 2, fmt.Sprint("COUNTER hail_limit_hits_total limit=", odd): 1,
		})

		for range 2 {
			r.Announce("!nas 120 A 192.0.2.9")
			simtest.Pass(300 * time.Millisecond)
		}
		simtest.Pass(time.Minute)
		r.wantMetrics(map[string]float64{"GAUGE hail_host_renamed": 1, "GAUGE hail_queries door=web": 0})
	})
}
