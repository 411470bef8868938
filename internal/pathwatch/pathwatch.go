// Package pathwatch tells, without polling, when files may have changed.
package pathwatch

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/fsnotify/fsnotify"
)

// Watcher watches paths that need not exist, and the entries of those that are directories.
type Watcher struct {
	// Changed gets a value after any number of changes. It is only a hint: read the files again.
	Changed <-chan struct{}

	system *fsnotify.Watcher
	paths  []string
	done   chan struct{}
}

// New starts to watch.
func New(paths ...string) (*Watcher, error) {
	system, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	changed := make(chan struct{}, 1)
	w := &Watcher{Changed: changed, system: system, paths: paths, done: make(chan struct{})}
	names, err := w.arm()
	go w.run(names, changed)
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

// Close stops the watcher.
func (w *Watcher) Close() error {
	err := w.system.Close()
	<-w.done
	return err
}

func (w *Watcher) run(names []string, changed chan<- struct{}) {
	defer close(w.done)
	for {
		select {
		case event, open := <-w.system.Events:
			if !open {
				return
			}
			if name := filepath.Clean(event.Name); !slices.Contains(names, name) && !w.holds(name) {
				continue
			}
		case _, open := <-w.system.Errors: // events were lost, so anything may have changed
			if !open {
				return
			}
		}
		names, _ = w.arm() // what cannot be watched now is tried again at the next change
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}

// holds reports whether name is an entry of a directory among the paths.
func (w *Watcher) holds(name string) bool {
	return slices.ContainsFunc(w.paths, func(path string) bool { return resolve(path) == filepath.Dir(name) })
}

// arm watches each path from the nearest directory that exists, and returns the names that matter there.
func (w *Watcher) arm() (names []string, faults error) {
	var dirs []string
	add := func(dir string) bool {
		err := w.system.Add(dir)
		if err == nil {
			dirs = append(dirs, dir)
		} else if !errors.Is(err, fs.ErrNotExist) {
			faults = errors.Join(faults, err)
		}
		return err == nil
	}
	for _, path := range w.paths {
		path = resolve(path)
		var missing []string
		dir := filepath.Dir(path)
		for ; !add(dir) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			missing = append(missing, dir)
		}
		names = slices.Concat(names, missing, []string{dir, path})
		// These may have been made before the watch above them began.
		for _, dir := range slices.Backward(missing) {
			add(dir)
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			add(path)
		}
	}
	for _, dir := range w.system.WatchList() {
		if !slices.Contains(dirs, dir) {
			_ = w.system.Remove(dir) // it may have gone already
		}
	}
	return names, faults
}

// resolve follows the links in the part of the path that exists, so that a directory has one name.
func resolve(path string) string {
	if path = filepath.Clean(path); path == filepath.Dir(path) {
		return path
	}
	dir := filepath.Dir(path)
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		return filepath.Join(target, filepath.Base(path))
	}
	return filepath.Join(resolve(dir), filepath.Base(path))
}
