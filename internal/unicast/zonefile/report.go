package zonefile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/safetext"
)

// maxProblems bounds the errors that a report keeps, and likewise the warnings.
const maxProblems = 10_000

// Position is a place in a file. Line is 0 for the file as a whole.
type Position struct {
	File string
	Line int
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Problem is an error or a warning about a file.
type Problem struct {
	Position
	Warning bool
	Text    string
}

// String is safe for a terminal, whatever the file held.
func (p Problem) String() string {
	kind := "error"
	if p.Warning {
		kind = "warning"
	}
	return safetext.Escape(fmt.Sprintf("%v: %s: %s", p.Position, kind, p.Text))
}

// Report collects what is wrong with a file. The zero Report is empty.
type Report struct {
	Errors, Warnings int // all of them, kept or not
	// OverLimit is set if reading stopped at one of the [Limits].
	OverLimit bool
	problems  []Problem
}

// Errorf notes a fault that makes the file unfit for use.
func (r *Report) Errorf(at Position, format string, args ...any) {
	if r.Errors++; r.Errors <= maxProblems {
		r.problems = append(r.problems, Problem{at, false, fmt.Sprintf(format, args...)})
	}
}

// Warnf notes something that is allowed but probably not meant.
func (r *Report) Warnf(at Position, format string, args ...any) {
	if r.Warnings++; r.Warnings <= maxProblems {
		r.problems = append(r.problems, Problem{at, true, fmt.Sprintf(format, args...)})
	}
}

// Problems lists the errors and warnings that were kept, by file and line.
func (r *Report) Problems() []Problem {
	slices.SortStableFunc(r.problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
	return r.problems
}

// Err returns the first few errors, one to a line, or nil if there are none.
func (r *Report) Err() error {
	const shown = 20
	if r.Errors == 0 {
		return nil
	}
	var lines []string
	for _, p := range r.Problems() {
		if !p.Warning && len(lines) < shown {
			lines = append(lines, p.String())
		}
	}
	if r.Errors > shown {
		lines = append(lines, fmt.Sprintf("and %d more errors", r.Errors-shown))
	}
	return errors.New(strings.Join(lines, "\n"))
}

// quote shows a word of the file in a message, cut to a readable length.
func quote(word string) string {
	const longest = 70
	if len(word) > longest {
		word = word[:longest] + "..."
	}
	return `"` + word + `"`
}
