// Package textfile reads text as people save it: UTF-8, UTF-16 or UTF-32, with
// or without a byte-order mark, and with any system's line ends. It returns
// UTF-8 whose lines end in \n. It never guesses at a legacy code page.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"
	"unsafe"
)

// MaxSize is the most bytes that [Read] takes from one file.
const MaxSize = 64 << 20

// Faults in a file's encoding.
var (
	ErrNotUTF8 = errors.New("text is not UTF-8, perhaps a legacy code page such as Latin-1: save the file as UTF-8")
	ErrBinary  = errors.New("NUL byte: not a text file, or one that mixes encodings")
	ErrDamaged = errors.New("damaged UTF-16 or UTF-32: save the file again as UTF-8")
)

// Error is a fault at a place in a file.
type Error struct {
	File string
	Line int // 0 for the file as a whole
	Err  error
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Read returns the text of a file.
func Read(path string) (string, error) {
	text, err := ReadLoose(path, MaxSize)
	return checkUTF8(path, text, err)
}

// Decode is [Read] for bytes already in hand. The name is for errors.
func Decode(name string, data []byte) (string, error) {
	text, err := normalize(name, string(data))
	return checkUTF8(name, text, err)
}

// ReadLoose is [Read] for a file of up to limit bytes, in a format that has
// places, such as comments, where bytes that are not UTF-8 do no harm. It
// leaves those bytes for the caller to judge.
func ReadLoose(path string, limit int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	tooLarge := &Error{path, 0, fmt.Errorf("larger than the limit of %d bytes", limit)}

	var data bytes.Buffer
	if info, err := file.Stat(); err == nil {
		if info.Size() > limit {
			return "", tooLarge
		}
		data.Grow(int(info.Size()) + bytes.MinRead)
	}
	// A look at the start saves reading all of what is no text, such as /dev/zero.
	if _, err := data.ReadFrom(io.LimitReader(file, sampleSize)); err != nil {
		return "", err
	}
	if _, err := normalize(path, data.String()); errors.Is(err, ErrBinary) {
		return "", err
	}
	_, err = data.ReadFrom(io.LimitReader(file, limit+1-int64(data.Len())))
	switch {
	case err != nil:
		return "", err
	case int64(data.Len()) > limit:
		return "", tooLarge
	}
	// Zone files can be huge, and nothing else holds the buffer.
	return normalize(path, unsafe.String(unsafe.SliceData(data.Bytes()), data.Len()))
}

func normalize(name, raw string) (string, error) {
	text, sound := detect(raw).decode(raw)
	// Tools add a second mark when they convert a file, and DOS ended one with Ctrl-Z.
	text = strings.TrimRight(strings.TrimLeft(text, "\ufeff"), "\x1a")
	if strings.Contains(text, "\r") {
		text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	}
	// A mark at the start of a line is where two files were joined.
	text = strings.ReplaceAll(text, "\n\ufeff", "\n")
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", errorAt(name, text, at, ErrBinary)
	}
	if !sound {
		return "", errorAt(name, text, len(text), ErrDamaged)
	}
	return text, nil
}

func checkUTF8(name, text string, err error) (string, error) {
	if err != nil {
		return "", err
	}
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[at:], "\ufffd") {
			return "", errorAt(name, text, at, ErrNotUTF8)
		}
	}
	return text, nil
}

func errorAt(name, text string, at int, err error) error {
	return &Error{name, 1 + strings.Count(text[:at], "\n"), err}
}
