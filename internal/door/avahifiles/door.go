// Package avahifiles reads the files in /etc/avahi, and keeps the services and
// hosts that they list published as the files change.
package avahifiles

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/pathwatch"
	"github.com/hail/hail/internal/textfile"
)

// Dir is where Avahi keeps its files.
const Dir = "/etc/avahi"

const (
	maxFileSize = 1 << 20
	// settleTime lets an editor finish saving.
	settleTime = 200 * time.Millisecond
)

// Door publishes what the files list.
type Door struct {
	servicesDir, hostsFile string
	session                *avahi.Session
	loop                   *loop.Loop
	log                    *slog.Logger
	stop                   context.CancelFunc
	watching               sync.WaitGroup

	// loading keeps one load from overtaking another, and guards what the last one found.
	loading sync.Mutex
	files   map[string]*serviceGroup
	listed  []staticHost
	faults  map[string]bool

	// The rest belongs to the loop.
	hostname string
	services map[string]*staticServices
	hosts    map[staticHost]*avahi.Group
}

// New returns a door that has published nothing yet.
func New(core *avahi.Core, dir string, log *slog.Logger) *Door {
	d := &Door{
		servicesDir: filepath.Join(dir, "services"), hostsFile: filepath.Join(dir, "hosts"),
		session: &avahi.Session{Core: core, System: true}, loop: core.Stack().Loop(), log: log, stop: func() {},
		services: map[string]*staticServices{}, hosts: map[staticHost]*avahi.Group{},
	}
	d.loop.Do(func() {
		d.hostname, _ = core.Stack().FollowHost(d.hostChanged).Name.Cut()
	})
	return d
}

func (d *Door) hostChanged(host discovery.HostStatus) {
	if !host.Established {
		return
	}
	d.hostname, _ = host.Name.Cut()
	d.loop.Defer(func() {
		for _, s := range d.services {
			s.followHost()
		}
	})
}

// Watch loads the files again whenever they change, until Close.
func (d *Door) Watch() error {
	watcher, err := pathwatch.New(d.servicesDir, d.hostsFile)
	if err != nil {
		return err
	}
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	d.watching.Go(func() {
		defer watcher.Close()
		for ctx.Err() == nil {
			select {
			case <-ctx.Done():
			case <-watcher.Changed:
				time.Sleep(settleTime)
				d.Load()
			}
		}
	})
	return nil
}

// Close stops watching. What is published stays until the stack is closed.
func (d *Door) Close() {
	d.stop()
	d.watching.Wait()
}

// Load reads the files and applies what has changed. A file that cannot be read keeps what it last listed.
func (d *Door) Load() {
	d.loading.Lock()
	defer d.loading.Unlock()
	reported := d.faults
	d.faults = map[string]bool{}
	for _, err := range append(d.readServices(), d.readHosts()...) {
		if d.faults[err.Error()] = true; !reported[err.Error()] {
			d.log.Error("cannot use one of Avahi's files", "error", err)
		}
	}
	d.loop.Do(func() {
		d.syncServices(d.files)
		d.syncHosts(d.listed)
	})
}

func (d *Door) readServices() (faults []error) {
	entries, err := os.ReadDir(d.servicesDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return []error{err}
	}
	files := map[string]*serviceGroup{}
	for _, entry := range entries {
		path := filepath.Join(d.servicesDir, entry.Name())
		if !strings.EqualFold(filepath.Ext(path), ".service") || strings.HasPrefix(entry.Name(), ".") || !isFile(path) {
			continue
		}
		group, err := readServiceFile(path)
		if err != nil {
			group, faults = d.files[path], append(faults, err)
		}
		if group != nil {
			files[path] = group
		}
	}
	d.files = files
	return faults
}

func (d *Door) readHosts() (faults []error) {
	if !isFile(d.hostsFile) {
		d.listed = nil
		return nil
	}
	text, err := textfile.ReadLoose(d.hostsFile, maxFileSize)
	if err != nil {
		return []error{err}
	}
	d.listed, faults = parseHosts(d.hostsFile, text)
	return faults
}

// isFile is false for what is not there, and for what might block a reader, such as a pipe.
func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() || err != nil && !errors.Is(err, fs.ErrNotExist)
}
