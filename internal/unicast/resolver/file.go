package resolver

import (
	"errors"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/hail/hail/internal/textfile"
)

const (
	// stampGrain is how close together two writes can be and still get one time stamp.
	stampGrain    = 20 * time.Millisecond
	maxComplaints = 5
)

// watchedFile is a parsed file that is looked at each time it is needed, so
// that no timer or watch has to run in between.
type watchedFile[T any] struct {
	path  string
	parse func(text string, complain func(line int, err error)) T
	log   *slog.Logger

	mu      sync.Mutex
	value   *T
	text    string
	looked  time.Time
	info    fs.FileInfo // nil if there was no file
	settled bool        // a later write would show in info
}

// load also returns the former value if the file has changed. It does not look again within maxAge of the last look.
func (f *watchedFile[T]) load(maxAge time.Duration) (value T, old *T) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.value != nil && time.Since(f.looked) < maxAge {
		return *f.value, nil
	}
	f.looked = time.Now()
	var info fs.FileInfo
	if f.path != "" {
		info, _ = os.Stat(f.path) // any fault shows again on reading
	}
	if f.settled && sameVersion(info, f.info) {
		return *f.value, nil
	}
	f.info, f.settled = info, info == nil || time.Since(info.ModTime()).Abs() > stampGrain

	text, err := f.read()
	if err != nil {
		f.log.Warn("cannot read a resolver file", "error", err)
	}
	if f.value != nil && (err != nil || text == f.text) {
		return *f.value, nil
	}
	complaints := 0
	parsed := f.parse(text, func(line int, err error) {
		if complaints++; complaints <= maxComplaints {
			f.log.Warn("skipping part of a resolver file", "error", &textfile.Error{File: f.path, Line: line, Err: err})
		}
	})
	old, f.value, f.text = f.value, &parsed, text
	return parsed, old
}

// read takes a missing file for an empty one.
func (f *watchedFile[T]) read() (string, error) {
	if f.path == "" {
		return "", nil
	}
	text, err := textfile.ReadLoose(f.path, textfile.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return text, err
}

func sameVersion(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && a.Mode() == b.Mode()
}

// wordsByLine yields the number and the words of each line that has any before its comment.
func wordsByLine(text, commentMarks string) iter.Seq2[int, []string] {
	separates := func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == ',' }
	return func(yield func(int, []string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			if at := strings.IndexAny(line, commentMarks); at >= 0 {
				line = line[:at]
			}
			if words := strings.FieldsFunc(line, separates); len(words) > 0 && !yield(number, words) {
				return
			}
		}
	}
}
