package main

import (
	"slices"
	"strings"
)

// name is a server's, as the report gives it.
type name string

const (
	hail     name = "hail"
	avahi    name = "Avahi"
	apple    name = "mDNSResponder"
	knot     name = "Knot"
	nsd      name = "NSD"
	bareEcho name = "echo"
)

var peers = []name{bareEcho, avahi, apple, knot, nsd}

// metric is something that is measured.
type metric uint8

const (
	faults metric = iota // whatever was wrong, lost or never reported
	answerCPU
	answerLatency
	registerCPU
	registerFrames
	registerTime
	registerMemory
	listenerLosses
	learnCPU
	learnMemory
	fastLearnCPU
	fastLearnMemory
	otherQueryCPU
	otherResponseCPU
	idleWakeUps
	idleMemory
	loadTime
	zoneMemory
	udpCPU
	tcpCPU
)

// unit is empty for a count.
func (m metric) unit() string {
	switch m {
	case answerCPU, answerLatency, otherQueryCPU, otherResponseCPU, udpCPU, tcpCPU:
		return "µs"
	case registerCPU, registerTime, learnCPU, fastLearnCPU, loadTime:
		return "s"
	case registerMemory, learnMemory, fastLearnMemory, idleMemory, zoneMemory:
		return "MiB"
	}
	return ""
}

// figure names one result. Its size is in services or in records.
type figure struct {
	server name
	metric metric
	size   int
}

// results holds every measurement of each figure.
type results map[figure][]float64

// value is the median, or the total of what should never happen at all.
func (r results) value(f figure) (value float64, measured bool) {
	samples := slices.Sorted(slices.Values(r[f]))
	switch {
	case len(samples) == 0:
		return 0, false
	case f.metric == faults || f.metric == listenerLosses:
		for _, sample := range samples {
			value += sample
		}
		return value, true
	}
	return (samples[(len(samples)-1)/2] + samples[len(samples)/2]) / 2, true
}

// goal bounds one of hail's figures: as a multiple of a peer's if one is named, and otherwise outright.
type goal struct {
	title  string
	metric metric
	size   int
	peer   name
	most   float64
}

func (g goal) heading() string { return strings.TrimSuffix(g.title+", "+g.metric.unit(), ", ") }

var goals = []goal{
	{"Answer, 100 services: CPU", answerCPU, 100, bareEcho, 1.6},
	{"Answer, 1,000 services: CPU", answerCPU, 1000, bareEcho, 1.6},
	{"Answer, 10,000 services: CPU", answerCPU, 10_000, bareEcho, 1.6},
	{"Answer, 1,000 services: latency", answerLatency, 1000, avahi, 0.6},
	{"Register 1,000: CPU", registerCPU, 1000, avahi, 0.05},
	{"Register 1,000: frames", registerFrames, 1000, avahi, 1},
	{"Register 10,000: time", registerTime, 10_000, "", 5},
	{"Register 10,000: peak memory", registerMemory, 10_000, "", 48},
	{"Register 10,000: lost by a listener", listenerLosses, 10_000, "", 0},
	{"Learn 10,000: CPU", learnCPU, 10_000, avahi, 0.1},
	{"Learn 10,000: peak memory", learnMemory, 10_000, "", 48},
	{"Others' queries: CPU", otherQueryCPU, 10, avahi, 0.5},
	{"Others' responses: CPU", otherResponseCPU, 10, avahi, 0.2},
	{"Idle: wake-ups in 10 s", idleWakeUps, 10, "", 5},
	{"Idle: memory", idleMemory, 10, avahi, 1.5},
	{"Zone of 100,000, UDP: CPU", udpCPU, 100_000, knot, 1.1},
	{"Zone of 100,000, TCP: CPU", tcpCPU, 100_000, knot, 1},
	{"Zone of 100,000: load time", loadTime, 100_000, knot, 2},
	{"Zone of 100,000: memory", zoneMemory, 100_000, nsd, 1},
}

// mostGrowth bounds each of growths from its size to ten times that.
const mostGrowth = 12

var growths = []goal{
	{title: "Register 10,000: time", metric: registerTime, size: 10_000},
	{title: "Register 10,000: CPU", metric: registerCPU, size: 10_000},
	{title: "Register 10,000: peak memory", metric: registerMemory, size: 10_000},
	{title: "Answer, 10,000 services: CPU", metric: answerCPU, size: 10_000},
	{title: "Learn 10,000 at 5,000 a second: CPU", metric: fastLearnCPU, size: 10_000},
	{title: "Learn 10,000 at 5,000 a second: peak memory", metric: fastLearnMemory, size: 10_000},
	{title: "Zone of 100,000: load time", metric: loadTime, size: 100_000},
	{title: "Zone of 100,000: memory", metric: zoneMemory, size: 100_000},
	{title: "Zone of 100,000, UDP: CPU", metric: udpCPU, size: 100_000},
}

// standing is what a goal bounds, if all that it needs was measured.
func (r results) standing(g goal) (value float64, measured bool) {
	ours, measured := r.value(figure{hail, g.metric, g.size})
	if !measured || g.peer == "" {
		return ours, measured
	}
	theirs, measured := r.value(figure{g.peer, g.metric, g.size})
	return ours / theirs, measured
}
