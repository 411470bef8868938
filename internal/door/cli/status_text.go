package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/status"
)

// fewClients is how many are listed in a section, unless all are asked for.
const fewClients = 20

// statusText lays a report out for people.
type statusText struct {
	*status.Report
	all, bold bool
	out       strings.Builder
}

func (t *statusText) render() string {
	t.line(0, "hail %s, running for %s", t.Version, roughly(t.Time.Sub(t.Started)))
	t.heading("Host name")
	t.host(t.Host, "")
	for _, alias := range t.Aliases {
		t.host(alias, " (alias)")
	}
	t.interfaces()
	t.otherStacks()
	t.clients("Published", func(c status.Client) listing {
		return listing{c.PublicationCount, len(c.Publications), publicationRows(c.Publications)}
	})
	t.clients("Queries", func(c status.Client) listing { return listing{c.QueryCount, len(c.Queries), queryRows(c.Queries)} })
	if len(t.Conflicts) > 0 {
		t.heading("Conflicts")
		t.conflicts(1, t.Conflicts)
	}
	t.traffic()
	t.counters()
	if len(t.ForwardingLoops) > 0 {
		t.heading("Forwarding loops")
		for _, server := range t.ForwardingLoops {
			t.line(1, "the name server %v leads back to the gateway, which does not use it", server)
		}
	}
	t.limits()
	return t.out.String()
}

// line is the one way that text gets out, so none of it can act on the terminal.
func (t *statusText) line(depth int, format string, args ...any) {
	t.out.WriteString(strings.Repeat("  ", depth) + safetext.Escape(fmt.Sprintf(format, args...)) + "\n")
}

func (t *statusText) heading(text string) {
	if text = safetext.Escape(text); t.bold {
		text = boldOn + text + boldOff
	}
	t.out.WriteString("\n" + text + "\n")
}

// table lines up the columns of rows, which are all of one length.
func (t *statusText) table(depth int, rows [][]string) {
	widths := map[int]int{}
	for _, row := range rows {
		for i, cell := range row {
			row[i] = safetext.Escape(cell)
			widths[i] = max(widths[i], textWidth(row[i]))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			if widths[i] > 0 {
				line.WriteString(cell + strings.Repeat(" ", widths[i]-textWidth(cell)) + columnGap)
			}
		}
		t.line(depth, "%s", strings.TrimRight(line.String(), " "))
	}
}

func (t *statusText) host(h status.Host, kind string) {
	text := readableName(h.Name) + kind
	if h.Name != h.Wanted {
		text += ", in place of " + readableName(h.Wanted)
	}
	if !h.Established {
		text += ", not yet claimed on any interface"
	}
	t.line(1, "%s", text)
	if t.conflicts(2, h.Conflicts); h.Name != h.Wanted && len(h.Conflicts) == 0 {
		t.line(2, "renamed after a conflict before this start; a reload tries for %s again", readableName(h.Wanted))
	}
}

func (t *statusText) conflicts(depth int, conflicts []status.Conflict) {
	for _, c := range conflicts {
		holder, outcome := "another client of this daemon", "given up"
		if c.From.IsValid() {
			holder = c.From.String()
		}
		if c.Interface != "" {
			holder += " on " + c.Interface
		}
		if c.RenamedTo != "" {
			outcome = "renamed to " + safetext.Raw(c.RenamedTo)
		}
		t.line(depth, "%s: %s was taken by %s; %s", t.ago(c.Time), readableName(c.Name), holder, outcome)
		t.line(depth+1, "%s", c.Record)
	}
}

func (t *statusText) interfaces() {
	t.heading("Interfaces")
	var used, unused [][]string
	for _, ifc := range t.Interfaces {
		rows := &unused
		if ifc.Used {
			heard := "no peer heard yet"
			if !ifc.LastHeard.IsZero() {
				heard = "last heard a peer " + t.ago(ifc.LastHeard)
			}
			rows = &used
			used = append(used,
				[]string{ifc.Name, fmt.Sprintf("in use over %s; %s", strings.Join(ifc.Families, " and "), heard)},
				[]string{"", strings.Trim(fmt.Sprint(ifc.Addresses), "[]")})
		} else {
			unused = append(unused, []string{ifc.Name, "not used: it " + ifc.Explanation})
		}
		for _, f := range ifc.Faults {
			*rows = append(*rows, []string{"", fmt.Sprintf("could not %s over %s, last %s: %s", f.Action, f.Family, t.ago(f.Last), f.Error)})
		}
	}
	if len(used) == 0 {
		t.line(1, "None is in use, so nothing is published or found.")
	}
	t.table(1, slices.Concat(used, unused))
}

func (t *statusText) otherStacks() {
	t.heading("Other stacks on port 5353")
	for _, other := range t.OtherStacks {
		t.line(1, "%v", other.Process)
	}
	var shared []string
	for _, ifc := range t.Interfaces {
		if ifc.PortShared {
			shared = append(shared, ifc.Name)
		}
	}
	switch {
	case len(shared) > 0:
		t.line(1, "The port is or was shared, so hail relies on no unicast reply on %s.", strings.Join(shared, ", "))
	case len(t.OtherStacks) == 0:
		t.line(1, "none seen")
	}
}

var doorNames = map[status.Door]string{
	status.DoorSocket: "the dns_sd socket", status.DoorAvahiBus: "Avahi's D-Bus interface", status.DoorAvahiSocket: "Avahi's socket",
	status.DoorAvahiFiles: "Avahi's files", status.DoorConfig: "the configuration", status.DoorZone: "zone files",
	status.DoorWeb: "the web page", status.DoorGateway: "the gateway",
}

func originText(c status.Client) string {
	door := cmp.Or(doorNames[c.Door], string(c.Door))
	switch {
	case c.File != "":
		return c.File
	case c.UID != nil:
		return fmt.Sprintf("%v, through %s", c.Process, door)
	case c.Door == status.DoorSocket || c.Door == status.DoorAvahiBus || c.Door == status.DoorAvahiSocket:
		return "other programs, through " + door
	}
	return door
}

// listing is one client's part of a section. It has count items, and its rows show some of them.
type listing struct {
	count, shown int
	rows         [][]string
}

func (t *statusText) clients(title string, list func(status.Client) listing) {
	t.heading(title)
	clients := 0
	for _, c := range t.Clients {
		l := list(c)
		if l.count == 0 {
			continue
		}
		if clients++; clients > fewClients && !t.all {
			continue
		}
		t.line(1, "%s", originText(c))
		switch t.table(2, l.rows); {
		case l.shown == l.count:
		case l.shown == 0:
			t.line(2, "%d that only root may list", l.count)
		case t.all:
			t.line(2, "and %d that only root may list", l.count-l.shown)
		default:
			t.line(2, "and %d more; see --all", l.count-l.shown)
		}
	}
	if clients == 0 {
		t.line(1, "none")
	} else if clients > fewClients && !t.all {
		t.line(1, "and those of %s; see --all", plural(clients-fewClients, "more client"))
	}
}

func publicationRows(publications []status.Publication) (rows [][]string) {
	for _, p := range publications {
		row := []string{readableName(p.Name), p.Type, ""}
		if p.Instance != "" {
			row[0], row[2] = safetext.Raw(p.Instance), fmt.Sprint("port ", p.Port)
		}
		var notes []string
		if p.Domain != "" && p.Domain != discovery.LocalDomain.String() {
			notes = append(notes, "in "+readableName(p.Domain))
		}
		if p.Interface != "" {
			notes = append(notes, scopeText(p.Interface))
		}
		if p.Wanted != "" {
			notes = append(notes, "in place of "+safetext.Raw(p.Wanted))
		}
		if !p.Established {
			notes = append(notes, "not yet established")
		}
		rows = append(rows, append(row, strings.Join(notes, ", ")))
	}
	return rows
}

// queryRows makes one row of the questions about one name. They come sorted.
func queryRows(queries []status.Query) (rows [][]string) {
	for i, q := range queries {
		switch {
		case i == 0 || q.Name != queries[i-1].Name || q.Interface != queries[i-1].Interface:
			rows = append(rows, []string{readableName(q.Name), q.Type, scopeText(q.Interface)})
		case q.Type != queries[i-1].Type:
			rows[len(rows)-1][1] += " " + q.Type
		}
	}
	return rows
}

func scopeText(iface string) string {
	switch iface {
	case "":
		return ""
	case status.LocalOnly:
		return "on this host only"
	}
	return "on " + iface
}

func (t *statusText) traffic() {
	t.heading("Cache")
	t.line(1, "%s in %s; the limits are %d and %s", plural(t.Cache.Records, "record"), sizeText(t.Cache.Bytes), t.Cache.MaxRecords, sizeText(t.Cache.MaxBytes))
	t.heading("Packets")
	p, last := t.Packets, ""
	if p.LastMalformedFrom.IsValid() {
		last = fmt.Sprintf(" (the last from %v)", p.LastMalformedFrom)
	}
	t.line(1, "%d sent, %d received, %d ignored, %d malformed%s", p.Sent, p.Received, p.Ignored, p.Malformed, last)
}

func (t *statusText) counters() {
	spaced := strings.NewReplacer("_", " ")
	var rows [][]string
	for i, c := range t.Counters {
		rows = append(rows, []string{spaced.Replace(c.Name), fmt.Sprint(c.Value)})
		if i+1 == len(t.Counters) || t.Counters[i+1].Part != c.Part {
			initial := min(len(c.Part), 1)
			t.heading(strings.ToUpper(c.Part[:initial]) + spaced.Replace(c.Part[initial:]))
			t.table(1, rows)
			rows = nil
		}
	}
}

func (t *statusText) limits() {
	t.heading("Limits hit")
	var rows [][]string
	for _, hit := range t.LimitsHit {
		text := plural(hit.Count, "time")
		if !hit.Last.IsZero() {
			text += ", last " + t.ago(hit.Last)
		}
		rows = append(rows, []string{hit.Limit, text})
	}
	if t.table(1, rows); rows == nil {
		t.line(1, "none")
	}
}

func (t *statusText) ago(then time.Time) string { return roughly(t.Time.Sub(then)) + " ago" }

// roughly gives a length of time in one unit.
func roughly(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", max(d, 0)/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d hours", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/day)
}

func sizeText(bytes int) string {
	if bytes < 10<<20 {
		return fmt.Sprintf("%d KiB", (bytes+1023)>>10)
	}
	return fmt.Sprintf("%d MiB", bytes>>20)
}

func plural[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// readableName drops the final dot, and the escaping of spaces.
func readableName(name string) string {
	if name == "." {
		return name
	}
	return strings.NewReplacer(`\\`, `\\`, `\032`, " ").Replace(strings.TrimSuffix(name, "."))
}
