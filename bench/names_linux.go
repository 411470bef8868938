package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

const serviceText = "rp=queue"

var (
	ourType   = discovery.Type{Service: wire.MustParseName("_ours._tcp"), Domain: discovery.LocalDomain}
	theirType = discovery.Type{Service: wire.MustParseName("_theirs._tcp"), Domain: discovery.LocalDomain}
	origin    = wire.MustParseName("zone.test")
)

func instanceLabel(i int) string { return fmt.Sprintf("Printer %06d", i) }
func instancePort(i int) uint16  { return uint16(1 + i%0xffff) }

func service(t discovery.Type, i int) discovery.Service {
	text, _ := wire.StringsData(serviceText) // it is short
	return discovery.Service{Instance: instanceLabel(i), Type: t, Port: instancePort(i), TXT: text, NoRename: true}
}

func instanceName(t discovery.Type, i int) wire.Name {
	name, _ := t.InstanceName(instanceLabel(i)) // it is short
	return name
}

func hostName(i int, domain wire.Name) wire.Name {
	name, _ := domain.Prepend(fmt.Sprintf("host-%07d", i)) // it is short
	return name
}

func hostAddress(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

func zoneText(records int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "$ORIGIN %v\n$TTL 300\n@ SOA ns keeper 1 3600 600 86400 300\n@ NS ns\nns A 192.0.2.1\n", origin)
	for i := range records {
		label, _ := hostName(i, origin).Cut()
		fmt.Fprintf(&text, "%s IN A %v\n", label, hostAddress(i))
	}
	return text.String()
}

// announcement is the PTR, SRV, TXT and A records of an instance on a host of its own.
func announcement(t discovery.Type, i int) wire.Message {
	svc, name, host := service(t, i), instanceName(t, i), hostName(i, discovery.LocalDomain)
	unique := func(name wire.Name, kind wire.Type, ttl uint32, data wire.Data) wire.Record {
		return wire.Record{Name: name, Type: kind, Class: wire.ClassIN, TTL: ttl, CacheFlush: true, Data: data}
	}
	return wire.Message{Flags: wire.FlagQR | wire.FlagAA, Answers: []wire.Record{
		wire.PointerRecord(name.Parent(), 4500, name),
		unique(name, wire.TypeSRV, 120, wire.SRV{Port: svc.Port, Target: host}.Data()),
		unique(name, wire.TypeTXT, 4500, svc.TXT),
		unique(host, wire.TypeA, 120, wire.Data(hostAddress(i).AsSlice())),
	}}
}

// serviceAnswers are the SRV records of the first count services on a host.
func serviceAnswers(count int, host string) []wire.Record {
	answers, target := make([]wire.Record, count), wire.MustParseName(host+".local")
	for i := range answers {
		data := wire.SRV{Port: instancePort(i), Target: target}.Data()
		answers[i] = wire.Record{Name: instanceName(ourType, i), Type: wire.TypeSRV, Class: wire.ClassIN, Data: data}
	}
	return answers
}

func zoneAnswers(count int) []wire.Record {
	answers := make([]wire.Record, count)
	for i := range answers {
		answers[i] = wire.AddressRecord(hostName(i, origin), 0, hostAddress(i))
	}
	return answers
}

func queryFor(answer wire.Record) wire.Message {
	return wire.Message{Questions: []wire.Question{{Name: answer.Name, Type: answer.Type, Class: answer.Class}}}
}
