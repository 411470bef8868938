package web

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/hail/hail/internal/wire"
)

const (
	maxStreams = 32
	// mergeTime gathers a burst of changes into one event.
	mergeTime = 200 * time.Millisecond
	// statusInterval also shows up a viewer who has gone without a word.
	statusInterval = 5 * time.Second
	// batchSize bounds the services that are held as text at once.
	batchSize = 500
)

// stream is what one open page has yet to be told. A slow page gets merged changes, never a gap.
type stream struct {
	woken chan struct{}
	// changed belongs to the loop. It is nil when the page is to be sent everything afresh.
	changed map[wire.Key]bool
}

func (s *stream) wake() {
	select {
	case s.woken <- struct{}{}:
	default:
	}
}

// note starts over once that is cheaper, so names that come and go cannot grow the set without bound.
func (s *stream) note(key wire.Key, services int) {
	if len(s.changed) > 2*services+batchSize {
		s.changed = nil
	}
	if s.changed != nil {
		s.changed[key] = true
	}
	s.wake()
}

// changeJSON is the page's own business, and may change with it.
type changeJSON struct {
	// Reset is set on the first part of the whole list, and More on all parts of a change but the last.
	Reset     bool          `json:"reset"`
	More      bool          `json:"more"`
	Settled   bool          `json:"settled"`
	Truncated bool          `json:"truncated"`
	Services  []serviceJSON `json:"services"`
	Removed   []string      `json:"removed"`
}

// take returns what has changed, with the services not yet in text.
func (s *stream) take(c *catalog) (changeJSON, []entry) {
	change, entries := changeJSON{Reset: s.changed == nil, Settled: c.isSettled(), Truncated: c.truncated, Removed: []string{}}, []entry(nil)
	if change.Reset {
		entries = c.entries()
	}
	for key := range s.changed {
		if in := c.services[key]; in != nil {
			entries = append(entries, c.entry(in))
		} else {
			change.Removed = append(change.Removed, idOf(key))
		}
	}
	s.changed = map[wire.Key]bool{}
	return change, entries
}

// serveEvents sends server-sent events: "services" at each change, and "status" at intervals.
func (d *Door) serveEvents(w http.ResponseWriter, r *http.Request) {
	s, admitted := &stream{woken: make(chan struct{}, 1)}, false
	d.loop.Do(func() {
		if admitted = len(d.catalog.streams) < maxStreams; !admitted {
			d.atLimit("web_viewers")
			return
		}
		d.catalog.streams[s] = true
		d.catalog.hold()
	})
	if !admitted {
		http.Error(w, fmt.Sprintf("The limit of %d open pages is reached.", maxStreams), http.StatusServiceUnavailable)
		return
	}
	defer d.loop.Do(func() {
		delete(d.catalog.streams, s)
		d.catalog.release()
	})
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold the events back
	if r.Method == http.MethodHead {
		return
	}

	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	s.wake()
	for err := sendEvent(w, "status", d.status()); err == nil; {
		select {
		case <-r.Context().Done():
			return
		case <-ticker.C:
			err = sendEvent(w, "status", d.status())
		case <-s.woken:
			err = d.sendChange(w, s)
			time.Sleep(mergeTime)
		}
	}
}

func (d *Door) sendChange(w http.ResponseWriter, s *stream) error {
	var change changeJSON
	var entries []entry
	d.loop.Do(func() { change, entries = s.take(&d.catalog) })
	for {
		size := min(len(entries), batchSize)
		change.Services, entries = describeAll(entries[:size]), entries[size:]
		change.More = len(entries) > 0
		if err := sendEvent(w, "services", change); err != nil || !change.More {
			return err
		}
		change.Reset, change.Removed = false, []string{}
	}
}

func sendEvent[T any](w http.ResponseWriter, name string, data T) error {
	return send(w, "event: "+name+"\ndata: "+jsonText(data)+"\n\n")
}

// send gives each part of a long response its own time.
func send(w http.ResponseWriter, text string) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(writeTime)) // the write will fail if this did
	if _, err := io.WriteString(w, text); err != nil {
		return err
	}
	return control.Flush()
}
