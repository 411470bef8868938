// Package replay runs .rpl scenarios against hail's real server, resolver and
// validator, over connections in memory and on a virtual clock.
package replay

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/wire"
)

// errClosed is what a subject receives when the other side has ended the connection.
var errClosed = errors.New("the connection is closed")

// Result is how a scenario went.
type Result struct {
	// Err is nil if the scenario passed. It may have several lines.
	Err error
	// Notes are oddities that do not decide the outcome, such as a query that no mock answers.
	Notes []string
}

// RunFile reads a scenario and runs it.
func RunFile(path string, family Family) Result {
	scenario, err := rpl.Read(path)
	if err != nil {
		return Result{Err: err}
	}
	return Run(scenario, family)
}

// Run runs a scenario up to its first failure.
func Run(scenario *rpl.Scenario, family Family) Result {
	if family == "" {
		family = infer(scenario)
	}
	var result Result
	for _, setup := range family.setups() {
		s := &stage{scenario: scenario, clock: new(clock)}
		result.Err = s.play(setup)
		if result.Notes = s.takeNotes(); result.Err != nil {
			break
		}
	}
	return result
}

// stage is what a subject shares with the runner during one run.
type stage struct {
	scenario *rpl.Scenario
	clock    *clock

	mu    sync.Mutex
	notes []string
}

func (s *stage) note(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.notes, text) {
		s.notes = append(s.notes, text)
	}
}

func (s *stage) takeNotes() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.notes)
}

// unknownSetting is a subject's complaint about a key that it has no use for.
func (s *stage) unknownSetting(setting rpl.Setting) error {
	return s.scenario.ErrorAt(setting.Line, fmt.Errorf("unknown setting %q for this family", setting.Key))
}

func (s *stage) play(setup setup) error {
	subject, err := setup.start(s)
	if err != nil {
		return err
	}
	defer subject.close()

	var query *wire.Message
	for i, step := range s.scenario.Steps {
		switch step.Action {
		case rpl.Query:
			query = step.Entry.Query(uint16(i + 1))
			err = subject.send(step, query)
		case rpl.CheckAnswer:
			err = check(subject, query, step.Entry)
		case rpl.TimePasses:
			s.clock.advance(step.Elapse)
		}
		if err != nil {
			where := strings.TrimSpace(fmt.Sprintf("step %d %s", step.Number, setup.name))
			return s.scenario.ErrorAt(step.Line, fmt.Errorf("%s: %w", where, err))
		}
	}
	return nil
}

func check(subject subject, query *wire.Message, want *rpl.Entry) error {
	reply, err := receiveAll(subject, query, want)
	closed, wantClosed := errors.Is(err, errClosed), want.Match.Has(rpl.MatchConnectionClosed)
	switch {
	case closed && wantClosed:
		return nil
	case closed:
		return mismatch("connection", "a whole reply", "closed")
	case err != nil:
		return err
	case wantClosed:
		return mismatch("connection", "closed", "a reply, "+reply[0].RCode().String())
	}
	if mismatches := want.Compare(query, reply...); len(mismatches) > 0 {
		return mismatchError(mismatches)
	}
	return nil
}

func receiveAll(subject subject, query *wire.Message, want *rpl.Entry) ([]*wire.Message, error) {
	var reply []*wire.Message
	for transfer := wire.WatchTransfer(query); ; {
		m, err := subject.receive(want)
		if err != nil {
			return nil, err
		}
		if m.ID != query.ID {
			return nil, mismatch("ID", fmt.Sprint(query.ID), fmt.Sprint(m.ID))
		}
		if reply = append(reply, m); !want.Match.Has(rpl.MatchExtraPackets) || transfer.Ends(m) {
			return reply, nil
		}
	}
}

type mismatchError []rpl.Mismatch

func mismatch(part, expected, actual string) error {
	return mismatchError{{Part: part, Expected: []string{expected}, Actual: []string{actual}}}
}

func (e mismatchError) Error() string {
	side := func(lines []string) string {
		if text := strings.Join(lines, "\n              "); text != "" {
			return text
		}
		return "(nothing)"
	}
	var text strings.Builder
	text.WriteString("the reply is not as expected")
	for _, m := range e {
		fmt.Fprintf(&text, "\n  %s\n    expected: %s\n    actual:   %s", m.Part, side(m.Expected), side(m.Actual))
	}
	return text.String()
}
