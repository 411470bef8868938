// Package web is the daemon's read-only page, with its JSON, metrics and health check.
//
// Nothing runs while nobody is looking: the link is browsed from the first
// request for its services until shortly after the last has ended.
package web

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/status"
)

const (
	requestTime = 10 * time.Second
	// writeTime is how long a client may take over each part of a response.
	writeTime      = 30 * time.Second
	idleTime       = 2 * time.Minute
	maxHeaderBytes = 64 << 10 // browsers send every cookie of localhost, whatever its port
	// reportLife lets any number of requests cost the loop no more than one a second does.
	reportLife = time.Second

	// contentPolicy allows the page's own files and nothing else. Trusted Types
	// has the browser refuse to parse any string as HTML, should a script ever try.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

//go:embed page
var page embed.FS

// Config describes a [Door].
type Config struct {
	// Status makes the daemon's report.
	Status func(status.Request) *status.Report
	// Hosts are further names by which the page may be asked for, from [ParseHost].
	Hosts  []string
	Logger *slog.Logger
}

// Door serves one listener.
type Door struct {
	config   Config
	stack    *discovery.Stack
	loop     *loop.Loop
	loopback bool
	routes   *http.ServeMux
	server   *http.Server
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	reporting sync.Mutex
	report    *status.Report

	// The rest belongs to the loop.
	catalog    catalog
	seats      seats
	complaints loop.Throttle
}

// Open serves in the background. The door must be closed before the stack is.
func Open(stack *discovery.Stack, listener net.Listener, config Config) *Door {
	d := &Door{config: config, stack: stack, loop: stack.Loop(), loopback: addressOf(listener.Addr()).IsLoopback(), seats: newSeats()}
	d.catalog.init(stack)
	d.routes = http.NewServeMux()
	for pattern, handler := range map[string]http.HandlerFunc{
		"GET /{$}":          file("index.html", "text/html"),
		"GET /page.css":     file("page.css", "text/css"),
		"GET /icon.svg":     file("icon.svg", "image/svg+xml"),
		"GET /api/services": d.serveServices,
		"GET /api/status":   d.serveStatus,
		"GET /api/events":   d.serveEvents,
		"GET /metrics":      d.serveMetrics,
		"GET /healthz":      d.serveHealth,
	} {
		d.routes.Handle(pattern, handler)
	}
	scripts, _ := page.ReadDir("page") // it is embedded
	for _, script := range scripts {
		if name := script.Name(); strings.HasSuffix(name, ".js") {
			d.routes.Handle("GET /"+name, file(name, "text/javascript"))
		}
	}

	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	d.server = &http.Server{
		Handler: http.HandlerFunc(d.serve), ConnState: d.follow, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: requestTime, WriteTimeout: writeTime, IdleTimeout: idleTime, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelWarn),
	}
	d.tasks.Go(func() {
		if err := d.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			config.Logger.Error("the web page has stopped", "error", err)
		}
	})
	return d
}

// Close closes the listener, and ends every request and the browse.
func (d *Door) Close() {
	d.stop()
	d.server.Close()
	d.tasks.Wait()
	d.loop.Do(d.catalog.stop)
}

// Report is a [status.Source].
func (d *Door) Report(census *status.Census) {
	discovery.Describe(d.catalog.browse, census.Client(status.Origin{Door: status.DoorWeb}))
}

func (d *Door) serve(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-store")
	switch {
	case r.Host != "" && !d.answersTo(r.Host): // no browser leaves it out, but a health check in HTTP/1.0 may
		http.Error(w, "hail does not answer to this host name. Use its address, or add the name to hosts in the [http] table of its configuration.", http.StatusForbidden)
	case isForeign(r):
		http.Error(w, "Other sites may link to this page, but not use it.", http.StatusForbidden)
	default:
		d.routes.ServeHTTP(w, r)
	}
}

// isForeign spots another site's request. That could read nothing, but it could keep the daemon browsing.
func isForeign(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document"
}

func file(name, contentType string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		content, _ := page.ReadFile("page/" + name) // it is embedded
		w.Header().Set("Content-Type", contentType+"; charset=utf-8")
		_, _ = w.Write(content) // a client that has gone needs no answer
	}
}

// serveHealth answers through the loop, so a daemon that is stuck gives no answer.
func (d *Door) serveHealth(w http.ResponseWriter, _ *http.Request) {
	d.loop.Do(func() {})
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}

func (d *Door) serveStatus(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, jsonText(d.status())+"\n") // a client that has gone needs no answer
}

// status is the report for a viewer who could be anybody.
func (d *Door) status() *status.Report {
	d.reporting.Lock()
	defer d.reporting.Unlock()
	if d.report == nil || time.Since(d.report.Time) >= reportLife {
		d.report = d.config.Status(status.Request{})
	}
	return d.report
}

// atLimit is called on the loop.
func (d *Door) atLimit(limit string) {
	if d.stack.NoteLimit(limit); d.complaints.Allow(d.loop.Now(), 1, time.Minute) {
		d.config.Logger.Warn("a client of the web page has reached a limit", "limit", limit)
	}
}
