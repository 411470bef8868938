package dnssdcli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

// printer collects a batch of output, and writes it at once.
type printer struct {
	w       io.Writer
	pending []byte
	err     error
	date    string
	results int
}

// column is a stranger's text. It is made safe, and padded by bytes as C pads it.
type column string

func (c column) Format(f fmt.State, _ rune) {
	text := safetext.Escape(string(c))
	width, _ := f.Width()
	fmt.Fprint(f, text, strings.Repeat(" ", max(width-len(text), 0)))
}

func (p *printer) printf(format string, args ...any) {
	p.pending = fmt.Appendf(p.pending, format, args...)
}

// stamped starts a line with the time, after a line with the date whenever that changes.
func (p *printer) stamped(format string, args ...any) {
	now := time.Now()
	if date := now.Format("Mon 02 Jan 2006"); date != p.date {
		p.date = date
		p.printf("DATE: ---%s---\n", date)
	}
	p.printf("%s", timestamp(now))
	p.printf(format, args...)
}

func timestamp(now time.Time) string {
	return fmt.Sprintf("%2d%s  ", now.Hour(), now.Format(":04:05.000"))
}

// result counts one, and prints the heading before the first.
func (p *printer) result(heading string) {
	if p.results++; p.results == 1 {
		p.printf("%s", heading)
	}
}

func (p *printer) flush() {
	if len(p.pending) > 0 {
		_, err := p.w.Write(p.pending)
		p.pending, p.err = p.pending[:0], cmp.Or(p.err, err)
	}
}

func addOrRemove(r ipc.Reply) string {
	if r.Flags.Has(ipc.FlagAdd) {
		return "Add"
	}
	return "Rmv"
}

// shellTXT writes each string after a space, escaped so that a shell would hand it back to "dns-sd -R".
func shellTXT(data wire.Data) string {
	texts, ok := data.Strings()
	if !ok {
		return "<< invalid data >>"
	}
	var out []byte
	for _, text := range texts {
		if text != "" {
			out = append(out, ' ')
		}
		for character := range strings.SplitSeq(text, "") {
			switch {
			case character == `\`:
				out = append(out, `\\\\`...)
			case safetext.Escape(character) != character:
				for _, c := range []byte(character) {
					out = fmt.Appendf(out, `\\x%02X`, c)
				}
			case strings.ContainsAny(character, " &;`'\"|*?~<>^()[]{}$"):
				out = append(append(out, '\\'), character...)
			default:
				out = append(out, character...)
			}
		}
	}
	return string(out)
}
