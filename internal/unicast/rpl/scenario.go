// Package rpl reads .rpl replay scenarios, and compares messages with what
// they expect. docs/replay.md describes the format.
package rpl

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

// Scenario is one .rpl file.
type Scenario struct {
	File  string
	Title string
	// Settings are the lines of the server: block, without those that no family uses.
	Settings []Setting
	// HasServerBlock and MentionsDNSSEC tell the families apart.
	HasServerBlock, MentionsDNSSEC bool

	Ranges []Range
	Steps  []Step
}

// Setting is one "key: value" line. Its key is in lower case.
type Setting struct {
	Key, Value string
	Line       int
}

// Range holds mock replies, which are live from step First to step Last.
type Range struct {
	First, Last int
	Entries     []*Entry
}

// Action is what a step does.
type Action uint8

// The actions.
const (
	Query Action = iota
	CheckAnswer
	TimePasses
)

// Step is one move of a scenario.
type Step struct {
	Number, Line int
	Action       Action
	Entry        *Entry        // for Query and CheckAnswer
	From         netip.Addr    // for Query
	Key          wire.Name     // the TSIG key for Query; the root if there is none
	Elapse       time.Duration // for TimePasses
}

// ErrorAt places a fault at a line of the scenario's file.
func (s *Scenario) ErrorAt(line int, err error) error {
	return &textfile.Error{File: s.File, Line: line, Err: err}
}

// MockReply answers a query from the last entry that is live at a step and matches.
func (s *Scenario) MockReply(step int, query *wire.Message) (*wire.Message, bool) {
	for _, r := range slices.Backward(s.Ranges) {
		if step < r.First || step > r.Last {
			continue
		}
		for _, entry := range slices.Backward(r.Entries) {
			if len(entry.Compare(query, query)) == 0 {
				return entry.reply(query), true
			}
		}
	}
	return nil, false
}
