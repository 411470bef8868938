package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/term"
	"golang.org/x/text/width"

	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

const (
	// redrawInterval merges a burst of changes into one drawing.
	redrawInterval = 100 * time.Millisecond
	columnGap      = "  "
)

var (
	tableHeadings = []string{"NAME", "TYPE", "HOST", "ADDRESS", "TXT"}
	// leastWidths are how far the columns shrink on a narrow terminal.
	leastWidths = []int{20, 14, 24, 15, 0}
)

// terminalSize returns what measures the terminal that w is, or nil if it is none that can redraw.
func terminalSize(w io.Writer) func() (columns, lines int) {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	return func() (int, int) {
		columns, lines, _ := term.GetSize(int(file.Fd())) // some terminals do not say
		return cmp.Or(max(columns, 0), 80), cmp.Or(max(lines, 0), 24)
	}
}

// liveTable redraws the instances in place, and leaves them on the screen at the end.
type liveTable struct {
	out, messages io.Writer
	size          func() (columns, lines int)
	bold          bool

	mu       sync.Mutex
	rows     map[wire.Key][]string
	drawn    int // lines on the screen
	redraw   *time.Timer
	finished bool
}

func newLiveTable(out, messages io.Writer, size func() (int, int)) *liveTable {
	t := &liveTable{out: out, messages: messages, size: size, bold: os.Getenv("NO_COLOR") == "", rows: map[wire.Key][]string{}}
	t.changed()
	return t
}

func (t *liveTable) show(event instanceEvent) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	in := *event.Value
	if event.Change == node.Removed {
		delete(t.rows, in.Name.Key())
	} else {
		in.Addresses = in.Addresses[:min(len(in.Addresses), 1)] // "hail resolve" gives them all
		t.rows[in.Name.Key()] = instanceColumns(&in)
	}
	t.changed()
	return nil
}

// Write prints a message above the table.
func (t *liveTable) Write(message []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.paint(nil)
	t.changed()
	return t.messages.Write(message)
}

func (t *liveTable) changed() {
	if t.redraw != nil {
		return
	}
	t.redraw = time.AfterFunc(redrawInterval, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.redraw = nil; !t.finished {
			t.paint(t.liveLines())
		}
	})
}

// finish draws every row, however many there are.
func (t *liveTable) finish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.finished = true
	t.paint(t.lines(len(t.rows)))
}

func (t *liveTable) liveLines() []string {
	columns, height := t.size()
	const besidesRows = 3 // the headings, the footer and the cursor's line
	shown, footer := min(len(t.rows), max(height-besidesRows, 0)), "Looking for services"
	if len(t.rows) > 0 {
		footer = fmt.Sprintf("%d found", len(t.rows))
	}
	if shown < len(t.rows) {
		footer += fmt.Sprintf(", %d shown", shown)
	}
	return append(t.lines(shown), fit(footer+". Press Ctrl-C to stop.", columns-1))
}

func (t *liveTable) lines(shown int) []string {
	if shown == 0 {
		return nil
	}
	rows := slices.SortedFunc(maps.Values(t.rows), func(a, b []string) int {
		return cmp.Or(cmp.Compare(a[1], b[1]), cmp.Compare(strings.ToLower(a[0]), strings.ToLower(b[0])))
	})
	rows = append([][]string{tableHeadings}, rows[:shown]...)
	columns, _ := t.size()
	widths := columnWidths(rows, columns-1)

	lines := make([]string, len(rows))
	for i, row := range rows {
		var line strings.Builder
		for column, cell := range row {
			cell = fit(cell, widths[column])
			line.WriteString(cell + strings.Repeat(" ", widths[column]-textWidth(cell)) + columnGap)
		}
		lines[i] = fit(strings.TrimRight(line.String(), " "), columns-1)
	}
	if t.bold {
		lines[0] = "\x1b[1m" + lines[0] + "\x1b[0m"
	}
	return lines
}

// paint replaces what was drawn. Wrapping is off meanwhile, in case the terminal measures a character otherwise.
func (t *liveTable) paint(lines []string) {
	var screen strings.Builder
	if t.drawn > 0 {
		fmt.Fprintf(&screen, "\x1b[%dA", t.drawn)
	}
	screen.WriteString("\r\x1b[?7l")
	for _, line := range lines {
		screen.WriteString(line + "\x1b[K\n")
	}
	t.drawn = len(lines)
	fmt.Fprint(t.out, screen.String(), "\x1b[J\x1b[?7h")
}

// columnWidths shrinks the columns from the right until they fit.
func columnWidths(rows [][]string, room int) []int {
	widths := make([]int, len(tableHeadings))
	excess := len(columnGap)*(len(widths)-1) - room
	for column := range widths {
		for _, row := range rows {
			widths[column] = max(widths[column], textWidth(row[column]))
		}
		excess += widths[column]
	}
	for column := len(widths) - 1; column >= 0 && excess > 0; column-- {
		cut := min(excess, max(widths[column]-leastWidths[column], 0))
		widths[column], excess = widths[column]-cut, excess-cut
	}
	return widths
}

func fit(text string, room int) string {
	if textWidth(text) <= room {
		return text
	}
	used := 0
	for i, r := range text {
		if used += runeWidth(r); used >= room && room > 0 {
			return text[:i] + "…"
		}
	}
	return ""
}

func textWidth(text string) int {
	total := 0
	for _, r := range text {
		total += runeWidth(r)
	}
	return total
}

func runeWidth(r rune) int {
	switch kind := width.LookupRune(r).Kind(); {
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		return 0
	case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
		return 2
	}
	return 1
}
