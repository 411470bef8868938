package daemon

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/google/renameio/v2/maybe"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

const (
	stateFileName = "names.json"
	stateVersion  = 1

	maxRememberedNames = 10_000
	maxStateFileSize   = 16 << 20
	// saveInterval merges a burst of renames into one write.
	saveInterval = time.Second
)

var errNewerState = errors.New("it was written by a newer hail")

// DefaultStateDir is where systemd says, or else the system's place for such things.
func DefaultStateDir() string {
	if runtime.GOOS == "windows" {
		return filepath.Join(os.Getenv("ProgramData"), "hail")
	}
	first, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return cmp.Or(first, "/var/lib/hail")
}

// stateFile is the stored format.
type stateFile struct {
	Version int `json:"version"`
	// Names maps each name that was wanted to the first label that was won in its place, both escaped.
	Names map[string]string `json:"names"`
}

// state is a [discovery.Memory] on disk. It writes in the background, so a slow disk never holds up an answer.
type state struct {
	path    string
	log     *slog.Logger
	dirty   chan struct{}
	closing chan struct{}
	saver   sync.WaitGroup

	mu    sync.Mutex
	names map[wire.Key]string
	// unrecalled are the names from the last run. Each is offered once, so
	// that a program which registers again later can have its own name back.
	unrecalled map[wire.Key]string
}

// openState reports any fault and carries on: the names are a nicety.
func openState(dir string, log *slog.Logger) *state {
	s := &state{path: filepath.Join(dir, stateFileName), log: log, dirty: make(chan struct{}, 1), closing: make(chan struct{})}
	names, err := s.load()
	s.names, s.unrecalled = names, maps.Clone(names)
	var unreadable *fs.PathError
	switch {
	case err == nil || errors.Is(err, fs.ErrNotExist):
	case errors.Is(err, errNewerState) || errors.As(err, &unreadable):
		log.Error("cannot use the state file, and will leave it alone; new names will not be kept", "file", s.path, "error", err)
		return s
	default:
		aside := s.path + ".damaged"
		log.Error("the state file is damaged; starting without it", "file", s.path, "moved_to", aside, "error", errors.Join(err, os.Rename(s.path, aside)))
	}
	if err := checkWritable(dir); err != nil {
		log.Error("cannot write to the state directory; new names will not be kept", "directory", dir, "error", err)
	}
	s.saver.Go(s.keepSaved)
	return s
}

func checkWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, ".check")
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// load always returns a map.
func (s *state) load() (map[wire.Key]string, error) {
	file, err := os.Open(s.path)
	if err != nil {
		return map[wire.Key]string{}, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxStateFileSize))
	if err != nil {
		return map[wire.Key]string{}, err
	}
	return decodeState(content)
}

func decodeState(content []byte) (map[wire.Key]string, error) {
	names := map[wire.Key]string{}
	var stored stateFile
	// A newer format may not decode, but its version still does.
	switch err := json.Unmarshal(content, &stored); {
	case stored.Version > stateVersion:
		return names, fmt.Errorf("%w, in format %d", errNewerState, stored.Version)
	case err != nil:
		return names, err
	case stored.Version != stateVersion:
		return names, errors.New("it has no format version")
	}
	for wantedText, wonText := range stored.Names {
		wanted, wantedErr := wire.ParseName(wantedText)
		won, wonErr := wire.ParseName(wonText)
		if wantedErr != nil || wonErr != nil || won.LabelCount() != 1 {
			return map[wire.Key]string{}, fmt.Errorf("%q: %q is not a name and a label", wantedText, wonText)
		}
		names[wanted.Key()], _ = won.Cut()
	}
	return names, nil
}

func encodeState(names map[wire.Key]string) ([]byte, error) {
	stored := stateFile{stateVersion, map[string]string{}}
	for wanted, label := range names {
		stored.Names[safetext.EscapeInvalid(wanted.Name().String())] = safetext.EscapeInvalid(string(wire.AppendLabel(nil, label)))
	}
	content, err := json.MarshalIndent(stored, "", "  ")
	return append(content, '\n'), err
}

// Recall implements [discovery.Memory].
func (s *state) Recall(wanted wire.Name) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	label := wire.Lookup(s.unrecalled, wanted)
	if label != "" {
		delete(s.unrecalled, wanted.Key())
	}
	return label
}

// Remember implements [discovery.Memory].
func (s *state) Remember(wanted wire.Name, label string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if own, _ := wanted.Cut(); label == own {
		label = ""
	}
	switch old := wire.Lookup(s.names, wanted); {
	case label == old || old == "" && len(s.names) >= maxRememberedNames:
		return
	case label == "":
		delete(s.names, wanted.Key())
	default:
		s.names[wanted.Key()] = label
	}
	select {
	case s.dirty <- struct{}{}:
	default:
	}
}

// Close writes what is still unwritten.
func (s *state) Close() {
	close(s.closing)
	s.saver.Wait()
}

func (s *state) keepSaved() {
	var failure error
	for {
		select {
		case <-s.dirty:
		case <-s.closing:
			if len(s.dirty) == 0 {
				return
			}
			continue
		}
		err := s.save()
		if err != nil && failure == nil {
			s.log.Error("cannot write the state file; new names will not be kept", "file", s.path, "error", err)
		}
		failure = err
		select {
		case <-time.After(saveInterval):
		case <-s.closing:
		}
	}
}

func (s *state) save() error {
	s.mu.Lock()
	names := maps.Clone(s.names)
	s.mu.Unlock()
	content, err := encodeState(names)
	if err != nil {
		return err
	}
	return maybe.WriteFile(s.path, content, 0o644)
}
