package limits

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

var floodType = wire.MustParseName("_flood._tcp.local")

const recordsPerPacket = 60

func pointers(labels ...string) wire.Message {
	m := wire.Message{Flags: wire.FlagQR | wire.FlagAA}
	for _, label := range labels {
		instance, _ := floodType.Prepend(label) // they are short
		m.Answers = append(m.Answers, wire.PointerRecord(floodType, 4500, instance))
	}
	return m
}

func distinctPointers(i int) []byte {
	labels := make([]string, recordsPerPacket)
	for j := range labels {
		labels[j] = fmt.Sprint(i*recordsPerPacket + j)
	}
	return encode(pointers(labels...))
}

// Each flood of records would take well over the cap if it were kept.

func TestFloodOfRecordsThatNobodyAskedFor(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, usualCap, "")
		s.flood(l, 400_000/recordsPerPacket, 5000, distinctPointers)
		s.lift()
	})
}

func TestFloodOfWantedRecordsPushesOutOnlyItself(t *testing.T) {
	t.Parallel()
	t.Run("default", func(t *testing.T) { floodWanted(t, "", 800_000, 400) })
	t.Run("by count", func(t *testing.T) { floodWanted(t, "[limits]\ncache_records = 5000", 400_000, usualCap) })
}

func floodWanted(t *testing.T, config string, records, mebibytes int) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, mebibytes, config)
		browse := ipc.Request{Header: ipc.Header{Op: ipc.OpBrowse, Options: ipc.NoReply}, Service: ipc.Service{RegType: "_flood._tcp"}}
		s.call(s.connect(), browse)
		send(t, listen(t, l.Host(lab.IPv4Only), "0.0.0.0:5353"), link.IPv4.Group(), pointers("honest"))
		s.flood(l, records/recordsPerPacket, 1, distinctPointers)

		// A daemon reconfirms only what it has.
		kept := pointers("honest").Answers[0]
		s.call(s.connect(), ipc.Request{
			Header: ipc.Header{Op: ipc.OpReconfirm}, Record: ipc.Record{Name: kept.Name.String(), Type: kept.Type, Class: kept.Class, Data: kept.Data},
		})
		wantInLog(t, s.lift(), "the limit on cached records or bytes is reached")
	})
}

func TestFloodOfProbesForOurNames(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s, start := besiegeDaemon(t, l, usualCap, ""), time.Now()
		before := s.packetsSent()
		s.flood(l, 20_000, 5000, func(i int) []byte {
			name := []wire.Name{hostName, webName}[i%2]
			rival := wire.AddressRecord(name, 120, netip.AddrFrom4([4]byte{255, 255, byte(i >> 8), byte(i)}))
			return encode(wire.Message{Questions: question(name, wire.TypeANY), Authority: []wire.Record{rival}})
		})
		s.wantFewPackets(before, start) // RFC 6762 §6 allows each name four defences a second
		if log := s.lift(); strings.Contains(log, "renaming") {
			t.Error("a probe took a name that was already ours")
		}
	})
}

func TestFloodOfTruncatedQueries(t *testing.T) {
	run(t, func(l *lab.Lab) {
		const services = 1000
		var config strings.Builder
		for i := range services {
			fmt.Fprintf(&config, "[[service]]\nname = '%d'\ntype = 'flood'\nport = 1\n", i)
		}
		s := besiegeDaemon(t, l, usualCap, config.String())
		lab.Eventually(t, "all are established", func() bool { return strings.Count(s.process.Stderr.String(), "service established") > services })
		s.logged = strings.Count(s.process.Stderr.String(), "\n")

		// Each sender keeps promising more known answers, so its thousand answers would wait for ever.
		query := encode(wire.Message{Flags: wire.FlagTC, Questions: question(floodType, wire.TypePTR)})
		s.flood(l, 10_000, 5000, func(int) []byte { return query })
		s.lift()
	})
}

func TestFloodOfPointerLoops(t *testing.T) {
	header := func(flags wire.Flags) []byte {
		return append(binary.BigEndian.AppendUint32(nil, uint32(flags)), bytes.Repeat([]byte{0xff}, 8)...) // 65535 of everything
	}
	var chain []byte
	for at := wire.HeaderSize; at < 1400; at += wire.PointerSize {
		chain = binary.BigEndian.AppendUint16(chain, 0xc000|uint16(at+wire.PointerSize))
	}
	bodies := [][]byte{
		bytes.Repeat([]byte("\xc0\x0c\x00\x01\x00\x01"), 230),                             // each points at itself
		bytes.Repeat([]byte("\x01a\xc0\x0c\x00\x01\x00\x01"), 170),                        // each grows without end
		bytes.Repeat([]byte("\x00\x00\x0c\x00\x01\x00\x00\x00\x09\x00\x02\xc0\x17"), 100), // the loop is in the data
		chain,
	}
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, usualCap, "")
		packet := func(i int) []byte {
			return append(header([]wire.Flags{0, wire.FlagQR}[i/len(bodies)%2]), bodies[i%len(bodies)]...)
		}
		s.flood(l, 1, 1, packet) // alone, since the log names only the last fault of a batch
		s.wantAnswer()
		s.flood(l, 10_000, 5000, packet)
		wantInLog(t, s.lift(), "compression pointer loops")
	})
}

func TestNothingOffTheLinkIsAnsweredUnlessARecordAllowsIt(t *testing.T) { // RFC 6762 §5.5, §11
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, usualCap, "")
		conn, open := s.connect(), wire.MustParseName("Open._http._tcp.local")
		s.call(conn, ipc.Request{
			Header: ipc.Header{Op: ipc.OpRegisterService}, Flags: ipc.FlagAllowRemoteQuery,
			Service: ipc.Service{Instance: "Open", RegType: "_http._tcp"}, Port: 81,
		})
		s.nextReply(conn)

		far := l.Host(lab.IPv4Only)
		far.IP("addr add 203.0.113.9/32 dev eth0")
		for _, from := range []string{"203.0.113.9:0", "203.0.113.9:5353"} {
			stranger := listen(t, far, from)
			for _, to := range []netip.AddrPort{s.server, link.IPv4.Group()} {
				for _, q := range [][]wire.Question{
					question(webName, wire.TypeSRV), question(hostName, wire.TypeANY), question(hostName, wire.TypeAAAA),
					question(wire.ReverseName(s.host.IPv4), wire.TypePTR),
				} {
					q[0].UnicastResponse = true
					send(t, stranger, to, wire.Message{Questions: q})
				}
			}
			// Answers keep their order, so any to the questions above would come first.
			send(t, stranger, s.server, wire.Message{Questions: question(open, wire.TypeSRV)})
			if m := receive(t, stranger); len(m.Answers) != 1 || !m.Answers[0].Name.Equal(open) {
				t.Errorf("from %s, the first answer is %v", from, m)
			}
		}
		s.lift()
	})
}

func (s *siege) packetsSent() (count int) {
	for line := range strings.Lines(s.host.Output("cat", "/proc/net/snmp")) {
		var ignored int
		if _, err := fmt.Sscanf(line, "Udp: %d %d %d %d", &ignored, &ignored, &ignored, &count); err == nil {
			return count
		}
	}
	s.t.Fatal("the kernel does not count UDP packets")
	return 0
}

func (s *siege) wantFewPackets(before int, start time.Time) {
	const perSecond, announcements = 12, 10
	sent := s.packetsSent() - before - int(s.asked)
	if most := announcements + int(perSecond*(1+time.Since(start).Seconds())); sent < 1 || sent > most {
		s.t.Errorf("the flood drew %d packets; want from 1 to %d", sent, most)
	}
}
