package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/wire"
)

// mockServer answers each query rightly, and then lets spoil change the reply or drop it.
type mockServer struct {
	answers []wire.Record
	spoil   func(*wire.Message) (send bool)
	replies [][]byte
}

func (s *mockServer) send(queries [][]byte) error {
	for _, query := range queries {
		m, err := wire.Parse(query, wire.Unicast)
		if err != nil {
			return err
		}
		answer := s.answers[slices.IndexFunc(s.answers, func(r wire.Record) bool { return r.Name == m.Questions[0].Name })]
		answer.TTL = 10
		if m.Flags, m.Answers = wire.FlagQR|wire.FlagAA, []wire.Record{answer}; s.spoil(m) {
			reply, _ := m.Append(nil, wire.Unicast)
			s.replies = append(s.replies, reply)
		}
	}
	return nil
}

func (s *mockServer) receive([][]byte) (replies [][]byte, _ error) {
	replies, s.replies = s.replies, nil
	return replies, nil
}

func TestOnlyRightRepliesCount(t *testing.T) {
	answers, elsewhere := serviceAnswers(10, "h1"), serviceAnswers(1, "h2")[0]
	for fault, spoil := range map[string]func(*wire.Message) bool{
		"":                  func(*wire.Message) bool { return true },
		"lost":              func(*wire.Message) bool { return false },
		"other data":        func(m *wire.Message) bool { m.Answers[0].Data = elsewhere.Data; return true },
		"another ID":        func(m *wire.Message) bool { m.ID += 1000; return true },
		"no question":       func(m *wire.Message) bool { m.Questions = nil; return true },
		"a goodbye":         func(m *wire.Message) bool { m.Answers[0].TTL = 0; return true },
		"truncated":         func(m *wire.Message) bool { m.Flags |= wire.FlagTC; return true },
		"not authoritative": func(m *wire.Message) bool { m.Flags &^= wire.FlagAA; return true },
	} {
		s, err := (&quiz{answers: answers}).run(&mockServer{answers: answers, spoil: spoil}, 4, 50*time.Millisecond)
		if right := fault == ""; err != nil || right != (s.faults == 0) || right != (len(s.latencies) > 0) {
			t.Errorf("with the fault %q: %d right, %d faults, %v", fault, len(s.latencies), s.faults, err)
		}
	}
}

func TestTheReportGivesMediansAndSaysWhatWasMissed(t *testing.T) {
	table := results{
		{hail, answerCPU, 100}: {9, 4, 5}, {bareEcho, answerCPU, 100}: {4},
		{hail, answerCPU, 1000}: {8}, {bareEcho, answerCPU, 1000}: {4},
		{hail, registerCPU, 1000}:      {1},
		{hail, listenerLosses, 10_000}: {0, 0, 2},
		{hail, loadTime, 100_000}:      {1}, {hail, loadTime, 1_000_000}: {13},
		{hail, faults, 100}: {0, 0, 1}, {hail, faults, 1000}: {2},
	}.table()
	for _, row := range []string{
		"| Answer, 100 services: CPU, µs | 5 | echo 4 | 1.25 | 1.6 × echo | yes |",
		"| Answer, 1,000 services: CPU, µs | 8 | echo 4 | 2 | 1.6 × echo | **no** |",
		"| Register 1,000: CPU, s | 1 |  |  | 0.05 × Avahi | not measured |",
		"| Register 10,000: lost by a listener | 2 |  |  | 0 | **no** |",
		"| Zone of 100,000: load time, s | 1 | 13 | 13 | 12 | **no** |",
		"| hail | 3 |",
	} {
		if !strings.Contains(table, row+"\n") {
			t.Errorf("%s is missing from\n%s", row, table)
		}
	}
}
