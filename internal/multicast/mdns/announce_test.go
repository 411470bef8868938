package mdns_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/wire"
)

func TestUpdateIsAnnouncedWithoutProbeOrGoodbye(t *testing.T) { // §8.4
	b := newBench(t, eth0)
	p := b.publish(srv, txt, pointer)
	b.run(time.Minute)
	b.update(p, srv, txt, pointer)
	b.wantQuiet("nothing changed", b.run(time.Minute))

	b.update(p, srv, text("a=2"), pointer)
	sent := b.run(time.Minute)
	b.wantGaps("announced as at first", sent, time.Second, 2*time.Second)
	b.wantOne("only what changed, whose flush bit retires the old data", sent[:1], 0, 0, text("a=2"))
}

func TestSharedRecordSaysGoodbyeBeforeItChanges(t *testing.T) { // §8.4
	b := newBench(t, eth0)
	p := b.publish(pointer)
	b.run(time.Minute)
	b.update(p, pointerTo("New"))
	sent := b.run(0)
	if len(sent) != 2 || !gives(goodbye(pointer))(sent[0]) || !gives(pointerTo("New"))(sent[1]) {
		t.Errorf("sent %v", sent)
	}
}

func TestAtMostTenUpdatesAMinuteAndAlwaysTheLast(t *testing.T) { // §8.4
	for _, interval := range []time.Duration{10 * ms, 700 * ms, 5 * time.Second} {
		b := newBench(t, eth0)
		p := b.publish(srv, txt)
		b.run(time.Minute)

		var values []wire.Data
		var times []time.Duration
		note := func(wait time.Duration) {
			start := b.now
			for _, p := range b.run(wait) {
				if data := p.Answers[slices.IndexFunc(p.Answers, txt.SameSet)].Data; !slices.Contains(values, data) {
					values, times = append(values, data), append(times, start+p.at)
				}
			}
		}
		for i := range 200 {
			b.update(p, srv, text(fmt.Sprint("n=", i)))
			note(interval)
		}
		note(62 * time.Second)

		if values[len(values)-1] != text("n=199").Data {
			t.Errorf("every %v: the last value sent is %q", interval, values[len(values)-1])
		}
		for i := 10; i < len(times); i++ {
			if span := times[i] - times[i-10]; span < time.Minute {
				t.Fatalf("every %v: eleven updates in %v", interval, span)
			}
		}
	}
}

func TestGoodbyeSparesWhatOthersStillPublish(t *testing.T) { // §10.1; field fault 8
	b := newBench(t, eth0)
	listed := wire.PointerRecord(wire.MustParseName("_services._dns-sd._udp.local"), 4500, serviceType)
	first, second := b.publish(srv, txt, pointer, listed), b.publish(pointerTo("Second"), listed)
	b.run(time.Minute)

	b.Withdraw(first.Publication)
	b.Withdraw(first.Publication)
	b.wantOne("the type is still in use", b.run(time.Minute), 0, 0, goodbye(srv), goodbye(txt), goodbye(pointer))
	b.Withdraw(second.Publication)
	b.wantOne("now it is not", b.run(time.Minute), 0, 0, goodbye(pointerTo("Second")), goodbye(listed))
}

func TestNoGoodbyeForWhatWasNeverAnnounced(t *testing.T) {
	b := newBench(t, eth0)
	p := b.publish(srv, txt, pointer)
	b.untilSent()
	b.Withdraw(p.Publication)
	b.wantQuiet("no cache has it", b.run(time.Minute))
}

func TestWithdrawnRecordIsNotAnsweredLate(t *testing.T) {
	b := newBench(t, eth0)
	p := b.publish(pointer)
	b.run(time.Minute)
	b.hear(0, query(serviceType, wire.TypePTR), query(serviceType, wire.TypePTR).qu(), query(serviceType, wire.TypePTR).with(wire.FlagTC))
	b.Withdraw(p.Publication)
	b.wantOne("only the goodbye", b.run(time.Minute), 0, 0, goodbye(pointer))
}

func TestManyServicesArePackedAndPaced(t *testing.T) { // §17; field fault 26
	const count = 5000
	b := newBench(t, eth0)
	var all []*published
	for _, pointer := range manyPointers(count) {
		own := srv
		own.Name, _ = pointer.Target()
		all = append(all, b.publish(own, pointer))
	}
	sent := b.run(time.Minute)
	b.WithdrawAll()
	goodbyes := b.run(time.Minute)

	probed, announced, withdrawn := 0, 0, 0
	for i, p := range sent {
		probed, announced = probed+len(p.Authority), announced+len(p.Answers)
		if len(p.Data) > 1472 || i >= 16 && p.at-sent[i-16].at < 8*ms {
			t.Fatalf("packet %d has %d bytes and left at %v", i, len(p.Data), p.at)
		}
	}
	for _, p := range goodbyes {
		withdrawn += len(p.Answers)
	}
	if probed != 3*count || announced != 3*2*count || withdrawn != 2*count || len(sent) > 6*count/15 || !b.Drained() {
		t.Errorf("%d probed, %d announced and %d withdrawn in %d packets", probed, announced, withdrawn, len(sent))
	}
	if slices.ContainsFunc(all, func(p *published) bool { return !p.established }) {
		t.Error("not all were established")
	}
}
