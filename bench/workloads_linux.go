package main

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

const (
	quizTime = time.Second
	// repeats is how often a short measurement is made on one server.
	repeats = 3
	// chatterRate is in packets a second. The faster one is for ten times as many.
	chatterRate, fastChatterRate = 1000, 5000
	idleTime                     = 10 * time.Second
	registerPatience             = 90 * time.Second
)

var workloads = []struct {
	name string
	run  func(*rig)
}{
	{"answer", func(r *rig) {
		for _, size := range []int{100, 1000, 10_000} {
			r.try(registerAndAnswer, size, hailServer, echoServer)
		}
		r.try(registerAndAnswer, 1000, avahiServer, appleServer)
		r.try(registerBesideAListener, 10_000, hailServer)
	}},
	{"learn", func(r *rig) {
		r.try(learn(chatterRate, learnCPU, learnMemory), 10_000, hailServer, avahiServer, appleServer)
	}},
	{"bystander", func(r *rig) { r.try(standBy, 10, hailServer, avahiServer, appleServer) }},
	{"unicast", func(r *rig) { r.try(serveZone, 100_000, hailServer, knotServer, nsdServer) }},
	{"scale", func(r *rig) {
		for _, size := range []int{10_000, 100_000} {
			r.try(registerAndAnswer, size, hailServer)
			r.try(learn(fastChatterRate, fastLearnCPU, fastLearnMemory), size, hailServer)
			r.try(serveZone, 10*size, hailServer)
		}
	}},
}

func registerAndAnswer(t trial) {
	daemon := t.server.respond(t.rig)
	if daemon.connect != nil {
		frames := t.frames()
		cpu := daemon.cpuFor(func() {
			t.note(registerTime, t.register(daemon).Seconds())
			t.awaitSilence()
		})
		t.note(registerCPU, cpu.Seconds())
		t.note(registerFrames, float64(t.frames()-frames))
		t.note(registerMemory, daemon.peakMemory())
	}
	q := &quiz{answers: serviceAnswers(t.size, t.serving.Name), echoed: t.server == echoServer}
	socket := t.openDatagrams(0, link.IPv4.Group())
	for range repeats {
		t.quizCost(answerCPU, daemon.process, q, socket, 32)
	}
	t.note(answerLatency, microseconds(t.quiz(q, socket, 1).medianLatency()))
}

func (t trial) register(daemon *responder) time.Duration {
	confirmed, start := newTally(t.size), time.Now()
	daemon.connect().register(t.size, confirmed)
	t.note(faults, float64(confirmed.await(registerPatience)))
	return time.Since(start)
}

// awaitSilence waits for the last announcement.
func (t trial) awaitSilence() {
	const longestGap = 2500 * time.Millisecond
	for last, deadline := int64(-1), time.Now().Add(registerPatience); last != t.frames() && time.Now().Before(deadline); {
		last = t.frames()
		time.Sleep(longestGap)
	}
}

func (t trial) quiz(q *quiz, c channel, inFlight int) score {
	s, err := q.run(c, inFlight, quizTime)
	t.check(err)
	t.note(faults, float64(s.faults))
	return s
}

func (t trial) quizCost(m metric, server process, q *quiz, c channel, inFlight int) {
	var s score
	cpu := server.cpuFor(func() { s = t.quiz(q, c, inFlight) })
	t.noteCost(m, cpu, len(s.latencies))
}

// registerBesideAListener denies the listener the right to enlarge its socket's buffer past the system's limit.
func registerBesideAListener(t trial) {
	t.calling.Start("setpriv", append([]string{"--bounding-set=-net_admin", "--inh-caps=-net_admin"}, t.hailDaemon()...)...)
	daemon, found, dropped := t.server.respond(t.rig), newTally(t.size), t.overflows(t.calling.PID)
	t.connectToSocket(t.calling.Socket).browse(found)
	t.register(daemon)
	t.awaitSilence()
	t.note(listenerLosses, float64(found.await(patience))+float64(t.overflows(t.calling.PID)-dropped))
}

func learn(perSecond int, cpu, memory metric) func(trial) {
	return func(t trial) {
		const flushDelay = 1500 * time.Millisecond // takes in what RFC 6762 §10.2 puts off
		daemon, found, peer := t.server.respond(t.rig), newTally(t.size), t.newChatter()
		daemon.connect().browse(found)
		time.Sleep(patience)
		t.note(cpu, daemon.cpuFor(func() {
			peer.say(t.size, perSecond, func(i int) wire.Message { return announcement(ourType, i) })
			found.await(3 * patience)
			time.Sleep(flushDelay)
		}).Seconds())
		t.note(faults, float64(found.await(0)))
		t.note(memory, daemon.peakMemory())
	}
}

func standBy(t trial) {
	daemon := t.server.respond(t.rig)
	t.awaitSilence()
	wakeUps := daemon.wakeUps()
	time.Sleep(idleTime)
	t.note(idleWakeUps, float64(daemon.wakeUps()-wakeUps))
	memory := daemon.memory()
	if daemon.bus != nil {
		memory += daemon.bus.memory()
	}
	t.note(idleMemory, memory)

	const others, packets = 200, 2 * chatterRate
	t.register(daemon)
	t.awaitSilence()
	peer := t.newChatter()
	overhear := func(m metric, message func(i int) wire.Message) {
		for range repeats {
			t.noteCost(m, daemon.cpuFor(func() { peer.say(packets, chatterRate, message) }), packets)
		}
	}
	overhear(otherQueryCPU, func(i int) wire.Message { return queryFor(announcement(theirType, i%others).Answers[1]) })
	overhear(otherResponseCPU, func(i int) wire.Message { return announcement(theirType, i%others) })
}

func serveZone(t trial) {
	command, q := t.server.serve(t.rig, t.lab.File("zone", zoneText(t.size))), &quiz{answers: zoneAnswers(t.size)}
	address, start := netip.AddrPortFrom(t.serving.IPv4, dnsPort), time.Now()
	server := t.measure(t.serving.Start(command[0], command[1:]...))
	t.awaitZone(q, address)
	t.note(loadTime, time.Since(start).Seconds())
	time.Sleep(patience) // for the replies to early queries, and for what a server tidies after loading
	server.pin()

	const inFlight = 100
	udp, tcp := t.openDatagrams(0, address), t.openStream(address)
	for range repeats {
		t.quizCost(udpCPU, server, q, udp, inFlight)
		t.quizCost(tcpCPU, server, q, tcp, inFlight)
	}
	t.note(zoneMemory, server.memory())
}

// awaitZone returns at the first right answer.
func (t trial) awaitZone(q *quiz, address netip.AddrPort) {
	socket := t.openDatagrams(0, address)
	t.check(unix.SetNonblock(int(socket.fd), true))
	for deadline := time.Now().Add(registerPatience); time.Now().Before(deadline); {
		t.check(socket.send(q.ask(1, time.Now())))
		time.Sleep(2 * time.Millisecond)
		replies, err := socket.receive(nil)
		t.check(err)
		for _, reply := range replies {
			if _, right := q.mark(reply); right {
				return
			}
		}
	}
	t.Fatalf("%s did not load its zone", t.server.name)
}
