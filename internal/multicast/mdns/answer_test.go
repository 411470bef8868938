package mdns_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

const calm = 2 * time.Second // longer than any delay, and than the rate limit after it

func TestUniqueAnswerIsImmediate(t *testing.T) { // §6, §16
	b := serving(t, eth0)
	b.wantOne("whatever the letter case", b.hear(calm, query(wire.MustParseName("lAB._IPP._tcp.LOCAL"), wire.TypeTXT)), 0, 0, txt)
}

func TestSharedAnswerIsDelayedAtRandom(t *testing.T) { // §6
	b, delays := serving(t, eth0), map[time.Duration]bool{}
	for range 50 {
		delays[b.wantOne("shared", b.hear(calm, query(serviceType, wire.TypePTR)), 20*ms, 120*ms, pointer).at/(20*ms)] = true
	}
	if len(delays) < 5 {
		t.Errorf("the delays fall in only %d fifths of the range", len(delays))
	}
}

func TestSeveralQuestionsGetOneDelayedAnswer(t *testing.T) { // §6.3
	b, in := serving(t, eth0), query(rivalName, wire.TypeA)
	in.Questions = append(in.Questions, about(instance, wire.TypeTXT), about(hostName, wire.TypeA), about(hostName, wire.TypeA))
	b.wantOne("others may be answering too", b.hear(calm, in), 20*ms, 120*ms, txt, hostA)
}

func TestAnswersAreAggregated(t *testing.T) { // §6.4
	b := serving(t, eth0)
	other := wire.PointerRecord(wire.MustParseName("_http._tcp.local"), 4500, instance)
	b.publish(other)
	b.run(time.Minute)
	for range 20 {
		b.wantQuiet("too early", b.hear(19*ms, query(serviceType, wire.TypePTR)))
		b.wantOne("the first waits for the second", b.hear(calm, query(other.Name, wire.TypePTR)), 20*ms, 120*ms, pointer, other)
	}
}

func TestAnyGetsEverything(t *testing.T) { // §6.5
	b, in := serving(t, eth0), query(instance, wire.TypeANY)
	b.wantOne("any type", b.hear(calm, in), 0, 0, srv, txt)
	in.Questions[0] = wire.Question{Name: instance, Type: wire.TypeSRV, Class: wire.ClassANY}
	b.wantOne("any class", b.hear(calm, in), 0, 0, srv)
	in.Questions[0].Class = wire.ClassCH
	b.wantQuiet("another class", b.hear(calm, in))
}

func TestAliasAnswersEveryType(t *testing.T) { // §6
	b, alias := serving(t, dual), unique(wire.MustParseName("alias.local"), wire.TypeCNAME, 4500, wire.NameData(hostName))
	b.publish(alias)
	b.run(time.Minute)
	p := b.wantOne("the CNAME", b.hear(calm, query(alias.Name, wire.TypeA)), 0, 0, alias)
	b.wantRecords("with the addresses", p.Additional, hostA, hostAAAA)
}

func TestRecordIsMulticastAtMostOnceASecond(t *testing.T) { // §6; field fault 28
	b := serving(t, eth0)
	var sent []packet
	for i := range 25 {
		for _, p := range b.hear(100*ms, query(instance, wire.TypeTXT)) {
			p.at += time.Duration(i) * 100 * ms
			sent = append(sent, p)
		}
	}
	b.wantGaps("however often it is asked for", sent, time.Second, time.Second)

	b.run(calm)
	b.hear(0, query(hostName, wire.TypeA))
	p := b.wantOne("as an additional record too", b.hear(0, query(instance, wire.TypeSRV)), 0, 0, srv)
	b.wantRecords("the address has just been sent", p.Additional)
}

func TestAnswerGoesOverTheFamilyThatAsked(t *testing.T) { // §20
	b := serving(t, dual)
	for _, source := range []string{"[fe80::7]:5353", "192.0.2.7:5353"} {
		in := query(instance, wire.TypeTXT).from(source)
		if p := b.wantOne("each has a rate limit of its own", b.hear(0, in), 0, 0, txt); p.Destination != in.datagram().Destination {
			t.Errorf("a query from %s was answered to %v", source, p.Destination)
		}
	}
}

func TestUniqueSetIsSentWhole(t *testing.T) { // §10.2
	b := newBench(t, eth0)
	var set []wire.Record
	for i := range 200 {
		set = append(set, address(hostName, fmt.Sprint("192.0.2.", i)))
	}
	b.publishSpec(mdns.Spec{Records: set, Manner: mdns.KnownUnique})
	b.run(time.Minute)
	var got []wire.Record
	for _, p := range b.hear(calm, query(hostName, wire.TypeA, set[1:]...)) {
		if got = append(got, p.Answers...); p.at != 0 || len(p.Data) > 1472 {
			t.Errorf("a packet of %d bytes left at %v", len(p.Data), p.at)
		}
	}
	b.wantRecords("though the asker knew all but one", got, set...)
}

func TestKnownAnswerSuppression(t *testing.T) { // §7.1
	b := serving(t, eth0)
	b.wantQuiet("half its TTL is left", b.hear(calm, query(serviceType, wire.TypePTR, withTTL(pointer, 2250))))
	b.wantQuiet("in any letter case", b.hear(calm, query(serviceType, wire.TypePTR, pointerTo("LAB"))))
	b.wantQuiet("and no NSEC instead", b.hear(calm, query(instance, wire.TypeSRV, plain(srv))))
	b.wantOne("under half", b.hear(calm, query(serviceType, wire.TypePTR, withTTL(pointer, 2249))), 20*ms, 120*ms, pointer)
	b.wantOne("another instance", b.hear(calm, query(serviceType, wire.TypePTR, pointerTo("Other"))), 20*ms, 120*ms, pointer)
}

func TestMultipacketKnownAnswerSuppression(t *testing.T) { // §7.2
	b := serving(t, eth0)
	first := query(serviceType, wire.TypePTR).with(wire.FlagTC)
	listing := func(r wire.Record) incoming { return incoming{Message: wire.Message{Answers: []wire.Record{r}}} }

	b.wantOne("TC delays the answer", b.hear(calm, first), 400*ms, 500*ms, pointer)
	b.wantQuiet("a later packet lists it", b.hear(calm, first, listing(pointer)))
	b.wantOne("another host's list does not count", b.hear(calm, first, listing(pointer).from("192.0.2.8:5353")), 400*ms, 500*ms, pointer)
	b.wantOne("another host is waiting too", b.hear(calm, first, first.from("192.0.2.8:5353"), listing(pointer)), 400*ms, 500*ms, pointer)
	b.hear(300*ms, first)
	b.wantOne("more TC extends the delay", b.hear(calm, listing(pointerTo("Other")).with(wire.FlagTC)), 400*ms, 500*ms, pointer)
}

func TestDuplicateAnswerSuppression(t *testing.T) { // §7.4
	b := serving(t, eth0)
	for _, ask := range []incoming{query(serviceType, wire.TypePTR), query(serviceType, wire.TypePTR).with(wire.FlagTC)} {
		b.wantQuiet("another host gave it", b.hear(calm, ask, response(pointer)))
		b.wantOne("but with less TTL", b.hear(calm, ask, response(withTTL(pointer, 4499))), 20*ms, 500*ms, pointer)
	}
}

func TestLowTTLIsCorrected(t *testing.T) { // §6.6, §10.1
	b := serving(t, eth0)
	b.wantQuiet("half is enough", b.hear(calm, response(withTTL(pointer, 2250))))
	b.wantOne("less is not", b.hear(calm, response(withTTL(pointer, 2249))), 0, 0, pointer)
	b.wantOne("a goodbye for our record", b.hear(calm, response(goodbye(hostA))), 0, 0, hostA)
}

func TestAdditionalRecords(t *testing.T) { // §6.2; RFC 6763 §12; field fault 19
	b := serving(t, dual)
	for _, tc := range []struct {
		answer wire.Record
		want   []wire.Record
	}{
		{pointer, []wire.Record{srv, txt, hostA, hostAAAA}},
		{srv, []wire.Record{hostA, hostAAAA}},
		{txt, nil},
		{hostA, []wire.Record{hostAAAA}},
		{hostAAAA, []wire.Record{hostA}},
	} {
		p := b.wantOne("asked", b.hear(calm, query(tc.answer.Name, tc.answer.Type)), 0, 120*ms, tc.answer)
		b.wantRecords("beside "+tc.answer.Type.String(), p.Additional, tc.want...)
	}
}

func TestNegativeAnswers(t *testing.T) { // §6.1, §6.2; field fault 11
	b := serving(t, eth0)
	b.wantOne("no IPv6", b.hear(calm, query(hostName, wire.TypeAAAA)), 0, 0, nsec(hostName, wire.TypeA))
	b.wantOne("a service", b.hear(calm, query(instance, wire.TypeA)), 0, 0, nsec(instance, wire.TypeTXT, wire.TypeSRV))
	b.wantRecords("beside the only family", b.hear(calm, query(hostName, wire.TypeA))[0].Additional, nsec(hostName, wire.TypeA))
	b.wantQuiet("a shared name", b.hear(calm, query(serviceType, wire.TypeMX)))
	b.wantQuiet("a foreign name", b.hear(calm, query(rivalName, wire.TypeA)))

	b.publish(hostAAAA)
	b.run(time.Minute)
	b.wantOne("it follows the records", b.hear(calm, query(hostName, wire.TypeMX)), 0, 0, nsec(hostName, wire.TypeA, wire.TypeAAAA))
	b.publish(unique(hostName, 300, 120, "x"))
	b.run(time.Minute)
	b.wantQuiet("the restricted form cannot list type 300", b.hear(calm, query(hostName, wire.TypeMX)))
}

func TestCacheIsNeverAnsweredFrom(t *testing.T) { // §6
	b := serving(t, eth0)
	b.wantQuiet("it is not ours", b.hear(calm, response(rivalA), query(rivalName, wire.TypeA)))
}

func TestUnicastQuestion(t *testing.T) { // §5.4, §11
	b := serving(t, eth0)
	wantUnicast := func(reason string, in incoming, from, to time.Duration, answer wire.Record, unicast bool) {
		t.Helper()
		if p := b.wantOne(reason, b.hear(calm, in.qu()), from, to, answer); unicast != (p.Destination == in.datagram().Source) {
			t.Errorf("%s: sent to %v", reason, p.Destination)
		}
	}
	wantUnicast("unique", query(hostName, wire.TypeA), 0, 0, hostA, true)
	wantUnicast("shared, with the usual delay", query(serviceType, wire.TypePTR), 20*ms, 120*ms, pointer, true)
	wantUnicast("from another subnet", query(hostName, wire.TypeA).from("203.0.113.9:5353"), 0, 0, hostA, false)
	wantUnicast("from this host", query(hostName, wire.TypeA).from("192.0.2.1:5353"), 0, 0, hostA, false)
	b.run(30 * time.Second)
	wantUnicast("after a quarter of the TTL", query(hostName, wire.TypeA), 0, 0, hostA, false)
}

func TestDirectQuery(t *testing.T) { // §5.5
	b := serving(t, eth0)
	b.publishSpec(mdns.Spec{Records: []wire.Record{rivalA}, AllowRemote: true})
	b.run(10 * time.Second)
	direct := query(hostName, wire.TypeA).to("192.0.2.1:5353")
	if p := b.wantOne("on the link", b.hear(calm, direct), 0, 0, hostA); p.multicast() || p.Source.String() != "192.0.2.1:5353" {
		t.Errorf("sent from %v to %v", p.Source, p.Destination)
	}
	b.wantQuiet("off the link", b.hear(calm, direct.from("203.0.113.9:5353"), direct.from("203.0.113.9:9")))
	b.run(time.Minute)
	if b.wantOne("unless the record allows it", b.hear(calm, query(rivalName, wire.TypeA).to("192.0.2.1:5353").from("203.0.113.9:5353")), 0, 0, rivalA).multicast() {
		t.Error("multicast would not reach the asker")
	}
}

func TestLegacyUnicast(t *testing.T) { // §6.7, §18.14; field fault 27
	b, in := serving(t, eth0), query(serviceType, wire.TypePTR).from("192.0.2.7:40000").with(wire.FlagRD)
	in.ID = 0xbeef
	short := func(r wire.Record) wire.Record { return withTTL(plain(r), 10) }
	for range 2 {
		p := b.wantOne("no delay and no rate limit", b.hear(0, in), 0, 0, short(pointer))
		b.wantRecords("additional", p.Additional, short(srv), short(txt), short(hostA))
		if p.ID != in.ID || !slices.Equal(p.Questions, in.Questions) || p.Destination.Port() != 40000 || !bytes.Contains(p.Data, []byte(srv.Data)) {
			t.Errorf("sent %v as %q", p, p.Data)
		}
	}
	if !b.wantOne("from another subnet", b.hear(calm, in.from("203.0.113.9:40000")), 20*ms, 120*ms, pointer).multicast() {
		t.Error("unicast could leave the link")
	}
}

func TestLegacyAnswerThatDoesNotFitIsTruncated(t *testing.T) { // §18.5
	b, in := newBench(t, eth0), query(serviceType, wire.TypePTR).from("192.0.2.7:40000")
	b.publish(manyPointers(100)...)
	b.run(time.Minute)
	withEDNS := in
	withEDNS.Additional = []wire.Record{{Type: wire.TypeOPT, Class: 600}}
	for limit, in := range map[int]incoming{1472: in, 600: withEDNS} {
		sent := b.hear(calm, in)
		if p := sent[0]; len(sent) != 1 || !p.Flags.Has(wire.FlagTC) || len(p.Data) > limit || len(p.Data) < limit-70 || len(p.Additional) != len(in.Additional) {
			t.Errorf("for %d bytes, sent %d with flags %x", limit, len(p.Data), p.Flags)
		}
	}
}

func TestQueryHeaderRules(t *testing.T) { // §18; field fault 21
	b, in := serving(t, eth0), query(instance, wire.TypeTXT)
	in.ID = 7
	p := b.wantOne("other bits are ignored", b.hear(calm, in.with(wire.FlagAA|wire.FlagRD|wire.FlagRA|wire.FlagZ|wire.FlagAD|wire.FlagCD)), 0, 0, txt)
	if p.ID != 0 || p.Flags != wire.FlagQR|wire.FlagAA || len(p.Questions) != 0 {
		t.Errorf("the response is %+v", p.Message)
	}
	b.wantQuiet("an opcode", b.hear(calm, in.with(wire.OpcodeUpdate.Flags())))
	b.wantQuiet("an rcode", b.hear(calm, in.with(3)))
	b.wantQuiet("a question in a response", b.hear(calm, in.with(wire.FlagQR)))
	b.wantQuiet("another group", b.hear(calm, in.to("239.1.1.1:5353")))
	b.wantQuiet("a family that is not joined", b.hear(calm, in.from("[fe80::7]:5353")))
}

func TestAnsweringAndIgnoringDoNotAllocate(t *testing.T) {
	b := serving(t, dual)
	for name, d := range map[string]link.Datagram{
		"a legacy query":    query(instance, wire.TypeSRV).from("192.0.2.7:40000").datagram(),
		"another's query":   query(rivalName, wire.TypeA, plain(rivalA)).datagram(),
		"a repeated answer": response(rivalA, pointerTo("Other")).datagram(),
	} {
		if allocations := testing.AllocsPerRun(100, func() { b.Receive(d); b.Flush() }); allocations != 0 {
			t.Errorf("%s takes %v allocations", name, allocations)
		}
	}
}
