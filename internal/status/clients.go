package status

import (
	"cmp"
	"slices"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

// shortList is how many of a client's publications, and of its queries, are listed unless all are asked for.
const shortList = 10

type originKey struct {
	door Door
	pid  int
	user int64
	file string
}

// tally is what one origin has running, over however many connections.
type tally struct {
	Origin
	private               bool
	publications, queries sample
}

// Client returns what takes note of an origin's activities.
//
// What a user looks up is that user's business, and so is what stays off the
// link. Others get a count of both. What is on the link is public already, so
// every local user may see it and who put it there; a viewer who could be
// anybody is told of no process and no file.
func (c *Census) Client(origin Origin) func(discovery.Activity) {
	viewer := c.Viewer.user()
	private := !c.trusted && (viewer == noUser || viewer != origin.user())
	if viewer == noUser {
		origin = Origin{Door: origin.Door}
	}
	t := c.tally(origin, private)
	return func(a discovery.Activity) {
		list := &t.publications
		if a.Kind == discovery.Asking {
			list = &t.queries
		}
		if list.count++; a.OnLink || !private {
			list.add(a, c.All)
		}
	}
}

func (c *Census) tally(origin Origin, private bool) *tally {
	key := originKey{origin.Door, origin.PID, origin.user(), origin.File}
	if c.tallies[key] == nil {
		c.tallies[key] = &tally{Origin: origin, private: private}
	}
	return c.tallies[key]
}

func (c *Census) clients() []Client {
	c.mergeUnseen()
	clients := []Client{}
	for _, t := range c.tallies {
		if t.publications.count+t.queries.count == 0 {
			continue
		}
		client := Client{
			Origin: t.Origin, PublicationCount: t.publications.count, QueryCount: t.queries.count,
			Publications: []Publication{}, Queries: []Query{}, Private: t.private,
		}
		client.File = safetext.EscapeInvalid(client.File)
		for _, a := range t.publications.sorted(c.All) {
			client.Publications = append(client.Publications, c.publication(a))
		}
		for _, a := range t.queries.sorted(c.All) {
			client.Queries = append(client.Queries, Query{nameText(a.Name), a.Type.String(), c.interfaceName(a.Interface)})
		}
		clients = append(clients, client)
	}
	slices.SortFunc(clients, func(a, b Client) int {
		return cmp.Or(cmp.Compare(a.Door, b.Door), cmp.Compare(a.PID, b.PID), cmp.Compare(a.user(), b.user()), cmp.Compare(a.File, b.File))
	})
	return clients
}

// mergeUnseen keeps from the viewer which of other users' programs are looking things up.
func (c *Census) mergeUnseen() {
	for key, t := range c.tallies {
		if t.private && len(t.publications.kept) == 0 && t.Origin != (Origin{Door: t.Door}) {
			others := c.tally(Origin{Door: t.Door}, true)
			others.publications.count += t.publications.count
			others.queries.count += t.queries.count
			delete(c.tallies, key)
		}
	}
}

func (c *Census) publication(a discovery.Activity) Publication {
	p := Publication{Interface: c.interfaceName(a.Interface), Established: a.Established}
	if a.Kind == discovery.PublishingRecord {
		p.Name, p.Type = nameText(a.Name), a.Type.String()
		return p
	}
	t := discovery.Type{Service: a.Name, Domain: a.Domain}
	name, _ := t.InstanceName(a.Instance) // it has been published under that name
	p.Name, p.Type, p.Instance = nameText(name), safetext.EscapeInvalid(t.String()), safetext.Lossless(a.Instance)
	if p.Domain, p.Port = nameText(a.Domain), a.Port; a.Wanted != a.Instance {
		p.Wanted = safetext.Lossless(a.Wanted)
	}
	return p
}

// sample keeps all of some activities, or else the first few by name, in memory that does not grow with their number.
type sample struct {
	count int
	kept  []discovery.Activity
	// trimmed is set once the first of kept are a sorted short list.
	trimmed bool
}

func (s *sample) add(a discovery.Activity, all bool) {
	if s.trimmed && compareActivities(a, s.kept[shortList-1]) >= 0 {
		return
	}
	if s.kept = append(s.kept, a); !all && len(s.kept) == 2*shortList {
		s.kept, s.trimmed = s.sorted(false), true
	}
}

func (s *sample) sorted(all bool) []discovery.Activity {
	if slices.SortFunc(s.kept, compareActivities); all {
		return s.kept
	}
	return s.kept[:min(len(s.kept), shortList)]
}

func compareActivities(a, b discovery.Activity) int {
	if order := cmp.Or(cmp.Compare(a.Kind, b.Kind), strings.Compare(a.Instance, b.Instance)); order != 0 {
		return order
	}
	return cmp.Or(compareNames(a.Name, b.Name), compareNames(a.Domain, b.Domain), cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.Type, b.Type))
}

// compareNames orders names as they are read, from the left.
func compareNames(a, b wire.Name) int {
	for a != b {
		var first, second string
		first, a = a.Cut()
		if second, b = b.Cut(); first != second {
			return cmp.Compare(first, second)
		}
	}
	return 0
}
