package zonefile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// maxIncludes ends files that include each other many times over without a cycle.
const maxIncludes = 100_000

func isDirective(w word) bool { return !w.quoted && strings.HasPrefix(w.text, "$") }

func (r *reader) directive(e *entry) error {
	name, args := strings.ToUpper(e.words[0].text), e.words[1:]
	var err error
	switch name {
	case "$ORIGIN":
		err = r.setOrigin(args)
	case "$TTL":
		err = r.setDefaultTTL(args)
	case "$INCLUDE":
		err = r.include(args)
	case "$GENERATE":
		err = r.generate(args, e.comments)
	default:
		return fmt.Errorf("unknown directive %s", quote(e.words[0].text))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *reader) setOrigin(args []word) error {
	if len(args) != 1 {
		return errors.New("takes one name")
	}
	origin, err := r.name(args[0])
	if errors.Is(err, errNoOrigin) && args[0].text != "@" {
		r.report.Warnf(r.at, "the origin %s has no final dot, and is read as if it had", quote(args[0].text))
		origin, err = r.name(word{text: args[0].text + "."})
	}
	if err != nil {
		return fmt.Errorf("%s: %w", quote(args[0].text), err)
	}
	r.origin = &origin
	return nil
}

func (r *reader) setDefaultTTL(args []word) error {
	if len(args) != 1 {
		return errors.New("takes one time, such as 3600 or 1h")
	}
	ttl, err := parseSeconds(args[0].text, maxTTL)
	if err != nil {
		return fmt.Errorf("%s: %w", quote(args[0].text), err)
	}
	r.defaultTTL = given(ttl)
	return nil
}

// include reads another file, after which the origin and owner are as before. RFC 1035 §5.1.
func (r *reader) include(args []word) error {
	if len(args) != 1 && len(args) != 2 {
		return errors.New("takes a file's name, in quotes if it has spaces, and perhaps an origin")
	}
	at, origin, owner, badOwner := r.at, r.origin, r.owner, r.badOwner
	defer func() { r.at, r.origin, r.owner, r.badOwner = at, origin, owner, badOwner }()
	if len(args) == 2 {
		if err := r.setOrigin(args[1:]); err != nil {
			return err
		}
	}
	path := strings.ReplaceAll(args[0].text, `\ `, " ") // other backslashes part a Windows path
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(at.File), path)
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if err := r.admit(path, info); err != nil {
		return err
	}
	text, err := r.load(path)
	if err != nil {
		r.unreadable(at, err)
		return nil
	}
	r.open = append(r.open, info)
	r.entries(path, text)
	r.open = r.open[:len(r.open)-1]
	return nil
}

func (r *reader) admit(path string, info fs.FileInfo) error {
	same := func(other fs.FileInfo) bool { return os.SameFile(info, other) }
	r.includes++
	switch {
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file", path)
	case same(r.top) || slices.ContainsFunc(r.open, same):
		return fmt.Errorf("%s includes itself", path)
	case len(r.open) >= r.limits.IncludeDepth:
		return r.stop("nested past the limit of %d files", int64(r.limits.IncludeDepth))
	case r.includes > maxIncludes:
		return r.stop("past the limit of %d included files", maxIncludes)
	}
	return nil
}
