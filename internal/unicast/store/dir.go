// Package store keeps what a server must not forget: the updates that it has
// acknowledged, and its copies of secondary zones. docs/serve.md gives the formats.
package store

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/hail/hail/internal/wire"
)

// Dir is a state directory, which one server at a time may use.
type Dir struct {
	path string
	lock *os.File
}

// OpenDir makes the directory if need be, and claims it.
func OpenDir(path string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(filepath.Join(path, "serve.lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := lock(file); err != nil {
		file.Close()
		return nil, fmt.Errorf("cannot lock %s, so another server is probably using it: %w", path, err)
	}
	_ = syncDir(filepath.Dir(path)) // in case it is new; the parent may not be ours to read
	return &Dir{path, file}, nil
}

// Close gives the directory up.
func (d *Dir) Close() error { return d.lock.Close() }

// file names a zone's file so that no zone's name can leave the directory or meet another's.
func (d *Dir) file(origin wire.Name, extension string) string {
	const longest = 150
	var name []byte
	for label := range origin.Key().Name().Labels() {
		for _, c := range []byte(label) {
			if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
				name = append(name, c)
			} else {
				name = fmt.Appendf(name, "%%%02x", c)
			}
		}
		name = append(name, '.')
	}
	if len(name) > longest {
		name = fmt.Appendf(name[:longest:longest], "+%x.", sha256.Sum256(name))
	}
	if origin.IsRoot() {
		name = []byte("@.")
	}
	return filepath.Join(d.path, string(name)+extension)
}

// replace writes a file so that a crash at any moment leaves either the old one or the new.
func replace(path string, write func(*bufio.Writer)) error {
	draft := path + ".new"
	file, err := os.OpenFile(draft, os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	write(out)
	if err = errors.Join(out.Flush(), file.Sync(), file.Close()); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // the next try overwrites it
		return err
	}
	return syncDir(filepath.Dir(path))
}

func syncDir(path string) error {
	if runtime.GOOS == "windows" { // which cannot flush a directory
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
