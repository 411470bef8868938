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
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/servicetype"
	"github.com/hail/hail/internal/wire"
)

const (
	// redrawInterval merges a burst of changes into one drawing.
	redrawInterval  = 100 * time.Millisecond
	columnGap       = "  "
	boldOn, boldOff = "\x1b[1m", "\x1b[0m"
)

// The columns.
const (
	nameColumn = iota
	typeColumn
	kindColumn
	hostColumn
	addressColumn
	txtColumn
)

var tableHeadings = []string{"NAME", "TYPE", "KIND", "HOST", "ADDRESS", "TXT"}

// shrinking is how a table comes to fit a narrow terminal, step by step. The name
// and the type last longest, because they are what the other commands take.
var shrinking = [...]struct {
	column, least int
	// whole is set where a part of the column would be no use.
	whole bool
}{
	{txtColumn, 10, false}, {txtColumn, 0, true}, {kindColumn, 0, true}, {hostColumn, 18, false}, {nameColumn, 20, false},
	{addressColumn, 15, false}, {typeColumn, 16, false}, {addressColumn, 0, true}, {hostColumn, 0, true},
}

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

	mu   sync.Mutex
	rows map[wire.Key][]string
	// hint stands in for the rows until there is one.
	hint string
	// drawn is the number of lines on the screen, and drawnWidth that of the widest.
	drawn, drawnWidth int
	redraw            *time.Timer
	finished          bool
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
		var description string
		if kind, known := servicetype.Lookup(in.Type().String()); known {
			description = kind.Description
		}
		t.rows[in.Name.Key()], t.hint = slices.Insert(instanceColumns(&in), kindColumn, description), ""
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

// hintWriter takes a message that holds only for as long as nothing has been found.
type hintWriter struct{ *liveTable }

func (t hintWriter) Write(message []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.rows) == 0 {
		t.hint = string(message)
		t.changed()
	}
	return len(message), nil
}

func (t *liveTable) resized() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changed()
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
	shown, footer, ending := min(len(t.rows), max(height-besidesRows, 0)), "Looking for services", ". Press Ctrl-C to stop."
	if len(t.rows) > 0 {
		footer = fmt.Sprintf("%d found", len(t.rows))
	}
	if shown < len(t.rows) {
		footer += fmt.Sprintf(", %d shown", shown)
		ending = ". Press Ctrl-C to stop and list all."
	}
	lines := t.lines(shown)
	return append(lines[:min(len(lines), max(height-besidesRows+1, 0))], fit(footer+ending, columns-1))
}

func (t *liveTable) lines(shown int) []string {
	columns, _ := t.size()
	if shown == 0 {
		return hintLines(t.hint, columns-1)
	}
	rows := slices.SortedFunc(maps.Values(t.rows), func(a, b []string) int {
		return cmp.Or(cmp.Compare(a[typeColumn], b[typeColumn]), cmp.Compare(strings.ToLower(a[nameColumn]), strings.ToLower(b[nameColumn])))
	})
	rows = append([][]string{tableHeadings}, rows[:shown]...)
	widths := columnWidths(rows, columns-1)

	lines := make([]string, len(rows))
	for i, row := range rows {
		var line strings.Builder
		for column, cell := range row {
			if widths[column] > 0 {
				cell = fitCell(cell, column, widths[column])
				line.WriteString(cell + strings.Repeat(" ", widths[column]-textWidth(cell)) + columnGap)
			}
		}
		lines[i] = fit(strings.TrimRight(line.String(), " "), columns-1)
	}
	if t.bold {
		lines[0] = boldOn + lines[0] + boldOff
	}
	return lines
}

// paint replaces what was drawn. Wrapping is off meanwhile, in case the terminal measures a character otherwise.
func (t *liveTable) paint(lines []string) {
	var screen strings.Builder
	if columns, _ := t.size(); columns < t.drawnWidth {
		screen.WriteString("\x1b[H") // the terminal may have folded the old lines, so there is no telling where they start
	} else if t.drawn > 0 {
		fmt.Fprintf(&screen, "\x1b[%dA", t.drawn)
	}
	t.drawnWidth = 0
	screen.WriteString("\r\x1b[?7l")
	for _, line := range lines {
		screen.WriteString(line + "\x1b[K\n")
		t.drawnWidth = max(t.drawnWidth, textWidth(strings.TrimSuffix(strings.TrimPrefix(line, boldOn), boldOff)))
	}
	t.drawn = len(lines)
	fmt.Fprint(t.out, screen.String(), "\x1b[J\x1b[?7h")
}

func columnWidths(rows [][]string, room int) []int {
	widths := make([]int, len(tableHeadings))
	for column := range widths {
		for _, row := range rows {
			widths[column] = max(widths[column], textWidth(row[column]))
		}
	}
	for _, step := range shrinking {
		excess := -len(columnGap) - room
		for _, width := range widths {
			if width > 0 {
				excess += width + len(columnGap)
			}
		}
		switch width := &widths[step.column]; {
		case excess <= 0:
		case step.whole:
			*width = 0
		default:
			*width = max(*width-excess, min(*width, step.least))
		}
	}
	return widths
}

// fitCell cuts a host's name rather than its port.
func fitCell(cell string, column, room int) string {
	if colon := strings.LastIndexByte(cell, ':'); column == hostColumn && colon >= 0 {
		return fit(cell[:colon], room-len(cell[colon:])) + cell[colon:]
	}
	return fit(cell, room)
}

// hintLines indents what follows the first line of an item in a list.
func hintLines(hint string, room int) []string {
	var lines []string
	for paragraph := range strings.Lines(hint) {
		text := strings.TrimLeft(paragraph, " -")
		margin := paragraph[:len(paragraph)-len(text)]
		for _, line := range wrap(safetext.Escape(strings.TrimSpace(text)), room-len(margin)) {
			lines, margin = append(lines, fit(margin+line, room)), strings.Repeat(" ", len(margin))
		}
	}
	return lines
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
