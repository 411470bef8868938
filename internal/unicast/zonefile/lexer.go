package zonefile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hail/hail/internal/textfile"
)

// maxWords is more than the longest record needs: one word for each hex digit.
const maxWords = 1 << 18

var (
	errOpenQuote  = errors.New(`a quoted string has no closing " on its line`)
	errOpenParen  = errors.New(`"(" is never closed`)
	errStrayParen = errors.New(`")" closes nothing`)
	errManyWords  = errors.New("more words than any record can hold")
)

// word is a field as written, with its escapes but without its quotes.
type word struct {
	text   string
	quoted bool
	joined bool // no blank parts it from the word before
}

// entry is one directive or record, which parentheses may spread over lines. RFC 1035 §5.1.
type entry struct {
	line     int
	indented bool // so it has no owner
	words    []word
	comments []string
	err      error
}

// lexer splits text into entries. It carries on after a fault.
type lexer struct {
	text  string
	line  int
	entry entry
}

// next returns the next entry, which may be empty and is valid until the next call.
func (l *lexer) next() (*entry, bool) {
	if l.text == "" {
		return nil, false
	}
	e := &l.entry
	*e = entry{line: l.line + 1, indented: isBlank(l.text[0]), words: e.words[:0], comments: e.comments[:0]}
	open, sound := e.scan(l.cutLine(), false)
	secondLine := l.text
	for open && sound && l.text != "" {
		open, sound = e.scan(l.cutLine(), true)
	}
	if open {
		e.err = errOpenParen
		// The record probably ended with its indented lines.
		for l.text, l.line = secondLine, e.line; l.text != "" && isBlank(l.text[0]); {
			l.cutLine()
		}
	}
	return e, true
}

func (l *lexer) cutLine() (line string) {
	line, l.text, _ = strings.Cut(l.text, "\n")
	l.line++
	return line
}

// scan takes in a line. It reports whether a parenthesis is still open, and
// stops short at a second "(", which shows that the first was never closed.
func (e *entry) scan(line string, open bool) (stillOpen, sound bool) {
	for joined := false; line != ""; {
		switch c := line[0]; {
		case isBlank(c):
		case c == ';':
			e.comments = append(e.comments, line[1:])
			return open, true
		case c == '(' && open:
			return true, false
		case c == ')' && !open:
			e.fail(errStrayParen)
		case c == '(' || c == ')':
			open = !open
		default:
			line, joined = e.cutWord(line, joined), true
			continue
		}
		line, joined = line[1:], false
	}
	return open, true
}

func (e *entry) cutWord(line string, joined bool) (rest string) {
	w := word{quoted: line[0] == '"', joined: joined}
	if w.quoted {
		line = line[1:]
	}
	end, allBits := 0, byte(0)
	for ; end < len(line); end++ {
		c := line[end]
		if endsWord[c] && (c == '"' || !w.quoted) {
			break
		}
		if c == '\\' && end+1 < len(line) {
			end++
		}
		allBits |= line[end]
	}
	w.text, rest = line[:end], line[end:]
	if w.quoted {
		var closed bool
		if rest, closed = strings.CutPrefix(rest, `"`); !closed {
			e.fail(errOpenQuote)
		}
	}
	if allBits >= utf8.RuneSelf {
		e.fail(w.checkUnicode())
	}
	if len(e.words) == maxWords {
		e.fail(errManyWords)
	} else {
		e.words = append(e.words, w)
	}
	return rest
}

func (e *entry) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

var endsWord = [256]bool{' ': true, '\t': true, '\v': true, '\f': true, ';': true, '(': true, ')': true, '"': true}

func isBlank(c byte) bool { return c == ' ' || c == '\t' || c == '\v' || c == '\f' }

// checkUnicode catches what word processors and web pages leave behind, which
// looks like syntax and would be read as data.
func (w word) checkUnicode() error {
	if !utf8.ValidString(w.text) {
		return fmt.Errorf(`%s: %w, or write the byte as \DDD`, quote(w.text), textfile.ErrNotUTF8)
	}
	if w.quoted {
		return nil
	}
	for at, r := range w.text {
		switch {
		case at > 0 && w.text[at-1] == '\\':
		case r >= utf8.RuneSelf && unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff':
			return fmt.Errorf("%s holds the invisible character %U: use a plain space, or a backslash to keep it", quote(w.text), r)
		case at == 0 && strings.ContainsRune("“”„", r):
			return fmt.Errorf(`%s starts with a typographic quote: use ", or a backslash to keep it`, quote(w.text))
		}
	}
	return nil
}

// joinWords writes words out again on one line.
func joinWords(words []word) string {
	var text strings.Builder
	for i, w := range words {
		if i > 0 && !w.joined {
			text.WriteByte(' ')
		}
		if w.quoted {
			text.WriteString(`"` + w.text + `"`)
		} else {
			text.WriteString(w.text)
		}
	}
	return text.String()
}
