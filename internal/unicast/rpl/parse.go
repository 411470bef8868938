package rpl

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

// Read reads a scenario from a file.
func Read(path string) (*Scenario, error) {
	text, err := textfile.ReadLoose(path, textfile.MaxSize) // comments and the title may be in any encoding
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse reads a scenario. Any word that it does not know is an error.
func Parse(file, text string) (*Scenario, error) {
	p := parser{scenario: &Scenario{File: file}, rest: text}
	err := p.config()
	if err == nil {
		err = p.body()
	}
	if err != nil {
		return nil, p.scenario.ErrorAt(p.line, err)
	}
	return p.scenario, nil
}

type parser struct {
	scenario *Scenario
	rest     string

	line  int
	text  string   // the current line, whole
	words []string // its words, without the comment
}

// next moves to the next line that has words.
func (p *parser) next() bool {
	for p.rest != "" {
		p.text, p.rest, _ = strings.Cut(p.rest, "\n")
		p.line++
		code, _, _ := strings.Cut(p.text, ";")
		if p.words = strings.Fields(code); len(p.words) > 0 {
			return true
		}
	}
	return false
}

func (p *parser) keyword() string { return strings.ToUpper(p.words[0]) }

func (p *parser) arguments(count int) error {
	if got := len(p.words) - 1; got != count {
		return fmt.Errorf("%s takes %d words after it, not %d", p.keyword(), count, got)
	}
	return nil
}

func (p *parser) unknown() error { return fmt.Errorf("unknown directive %q", p.words[0]) }

func (p *parser) body() error {
	if !p.next() || p.keyword() != "SCENARIO_BEGIN" {
		return errors.New("want SCENARIO_BEGIN")
	}
	p.scenario.Title = strings.Join(p.words[1:], " ")
	for p.next() {
		var err error
		switch p.keyword() {
		case "RANGE_BEGIN":
			err = p.mockRange()
		case "STEP":
			err = p.step()
		case "SCENARIO_END":
			return p.end()
		default:
			err = p.unknown()
		}
		if err != nil {
			return err
		}
	}
	return errors.New("the file ends before SCENARIO_END")
}

func (p *parser) end() error {
	switch {
	case !p.hasStep(CheckAnswer):
		return errors.New("the scenario has no CHECK_ANSWER, so it could not fail")
	case len(p.words) > 1 || p.next():
		return errors.New("text after SCENARIO_END")
	}
	return nil
}

func (p *parser) hasStep(action Action) bool {
	return slices.ContainsFunc(p.scenario.Steps, func(s Step) bool { return s.Action == action })
}

func (p *parser) mockRange() error {
	if err := p.arguments(2); err != nil {
		return err
	}
	first, firstErr := number(p.words[1])
	last, lastErr := number(p.words[2])
	err := errors.Join(firstErr, lastErr)
	mocks := Range{First: first, Last: last}
	for err == nil && p.next() {
		switch p.keyword() {
		case "ADDRESS": // all ranges together are one upstream, so it is only checked
			if err = p.arguments(1); err == nil {
				_, err = address(p.words[1])
			}
		case "ENTRY_BEGIN":
			var entry *Entry
			entry, err = p.entry()
			mocks.Entries = append(mocks.Entries, entry)
		case "RANGE_END":
			p.scenario.Ranges = append(p.scenario.Ranges, mocks)
			return p.arguments(0)
		default:
			err = p.unknown()
		}
	}
	if err == nil {
		err = errors.New("the file ends before RANGE_END")
	}
	return err
}

func (p *parser) step() (err error) {
	if len(p.words) < 3 {
		return errors.New("STEP needs a number and an action")
	}
	step := Step{Line: p.line}
	if step.Number, err = number(p.words[1]); err != nil {
		return err
	}
	switch action, options := strings.ToUpper(p.words[2]), p.words[3:]; action {
	case "QUERY":
		step.Action, err = Query, step.readQueryOptions(options)
	case "CHECK_ANSWER":
		if step.Action, err = CheckAnswer, p.arguments(2); !p.hasStep(Query) {
			err = errors.New("CHECK_ANSWER comes before any QUERY")
		}
	case "TIME_PASSES":
		step.Action, err = TimePasses, step.readElapse(options)
	default:
		err = fmt.Errorf("unknown step %q: want QUERY, CHECK_ANSWER or TIME_PASSES", p.words[2])
	}
	if err == nil && step.Action != TimePasses {
		if !p.next() || p.keyword() != "ENTRY_BEGIN" {
			return fmt.Errorf("step %d needs an ENTRY_BEGIN", step.Number)
		}
		step.Entry, err = p.entry()
	}
	p.scenario.Steps = append(p.scenario.Steps, step)
	return err
}

func (s *Step) readQueryOptions(words []string) (err error) {
	s.From = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for ; len(words) > 0 && err == nil; words = words[2:] {
		switch option := strings.ToUpper(words[0]); {
		case option != "ADDRESS" && option != "KEY":
			return fmt.Errorf("unknown QUERY option %q", words[0])
		case len(words) < 2:
			return fmt.Errorf("%s needs a value", option)
		case option == "ADDRESS":
			s.From, err = address(words[1])
		default:
			s.Key, err = wire.ParseName(words[1])
		}
	}
	return err
}

func (s *Step) readElapse(words []string) error {
	if len(words) != 2 || !strings.EqualFold(words[0], "ELAPSE") {
		return errors.New("want TIME_PASSES ELAPSE SECONDS")
	}
	var err error
	if s.Elapse, err = time.ParseDuration(words[1] + "s"); err != nil || strings.Trim(words[1], "0123456789.") != "" {
		return fmt.Errorf("%q is not a number of seconds", words[1])
	}
	return nil
}

func number(word string) (int, error) {
	n, err := strconv.ParseUint(word, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%q is not a step number", word)
	}
	return int(n), nil
}

func address(word string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(word)
	if err != nil {
		return addr, fmt.Errorf("%q is not an IP address", word)
	}
	return addr, nil
}
