package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/servicetype"
	"github.com/hail/hail/internal/wire"
)

// serviceJSON is an item of /api/services. Scripts depend on these names.
type serviceJSON struct {
	// ID is the full name in lower case.
	ID string `json:"id"`
	discovery.InstanceJSON
	Title       string               `json:"title"`
	Description string               `json:"description"`
	Category    servicetype.Category `json:"category"`
	Model       string               `json:"model"`
	URLs        []string             `json:"urls"`
	SecondsLeft int64                `json:"seconds_left"`
}

func idOf(key wire.Key) string { return safetext.EscapeInvalid(key.Name().String()) }

func describeAll(entries []entry) []serviceJSON {
	services := make([]serviceJSON, len(entries))
	for i, e := range entries {
		s := serviceJSON{ID: idOf(e.Name.Key()), InstanceJSON: e.JSON(), SecondsLeft: int64(e.timeLeft / time.Second)}
		txt := txtView(discovery.TXTStrings(e.TXT))
		k, _ := servicetype.Lookup(s.Type)
		s.Title, s.Model = safetext.EscapeInvalid(titleOf(e.Label(), s.Type, txt)), safetext.EscapeInvalid(modelOf(k, txt))
		s.Description, s.Category, s.URLs = k.Description, k.Category, urlsOf(e.Instance, k.Scheme, txt)
		services[i] = s
	}
	return services
}

// jsonText escapes more than JSON must, because the text may well end up on a terminal.
func jsonText[T any](value T) string {
	text, _ := json.Marshal(value) // none of our types can fail
	return safetext.EscapeJSON(string(text))
}

// serveServices lists all the services, or the one that the parameter id names. It waits for a new browse to settle.
func (d *Door) serveServices(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	only, err := wire.ParseName(query.Get("id"))
	if query.Has("id") && err != nil {
		http.Error(w, "The id is not a service's full name, such as nas._http._tcp.local.", http.StatusBadRequest)
		return
	}
	var settled chan struct{}
	d.loop.Do(func() {
		d.catalog.hold()
		settled = d.catalog.settled
	})
	defer d.loop.Do(d.catalog.release)
	select {
	case <-r.Context().Done():
		return
	case <-settled:
	}

	var entries []entry
	var truncated bool
	d.loop.Do(func() {
		if truncated = d.catalog.truncated; !query.Has("id") {
			entries = d.catalog.entries()
		} else if in := d.catalog.services[only.Key()]; in != nil {
			entries = []entry{d.catalog.entry(in)}
		}
	})
	w.Header().Set("Content-Type", "application/json")
	_ = sendServices(w, entries, truncated) // a client that has gone needs no answer
}

func sendServices(w http.ResponseWriter, entries []entry, truncated bool) error {
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Label(), b.Label()), cmp.Compare(a.Name.Parent().String(), b.Name.Parent().String()))
	})
	var text strings.Builder
	fmt.Fprintf(&text, `{"truncated":%t,"services":[`, truncated)
	separator := "\n"
	for batch := range slices.Chunk(entries, batchSize) {
		for _, service := range describeAll(batch) {
			text.WriteString(separator + jsonText(service))
			separator = ",\n"
		}
		if err := send(w, text.String()); err != nil {
			return err
		}
		text.Reset()
	}
	return send(w, text.String()+"\n]}\n")
}
