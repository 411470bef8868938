package avahi_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

const loopback = 99

var everywhere = avahi.Placement{Place: avahi.Anywhere}

// client is a session on a host of its own, whose addresses end in 2 if it is the first.
type client struct {
	*avahi.Session
	t *testing.T
}

func newClient(l *simtest.Link, hostname string) client {
	c := client{&avahi.Session{Core: avahi.New(l.Named(hostname), loopback)}, l.T}
	simtest.Pass(5 * time.Second)
	return c
}

func (c client) another() client { return client{&avahi.Session{Core: c.Core}, c.t} }

// wants runs a step, and checks the kind of its error.
func (c client) wants(want *avahi.Error, step func() error) {
	c.t.Helper()
	var err error
	c.Stack().Loop().Do(func() { err = step() })
	if (err == nil) != (want == nil) || err != nil && avahi.Classify(err) != want {
		c.t.Fatalf("got %v, want %v", err, want)
	}
}

// diary holds reports as text.
type diary struct {
	client
	lines []string
}

// want lets time pass, and then checks what was reported, in any order.
func (d *diary) want(wait time.Duration, why string, lines ...string) {
	d.t.Helper()
	simtest.Pass(wait)
	var got []string
	d.Stack().Loop().Do(func() { got, d.lines = d.lines, nil })
	if diff := cmp.Diff(lines, got, cmpopts.EquateEmpty(), cmpopts.SortSlices(strings.Compare)); diff != "" {
		d.t.Fatalf("%s (-want +got):\n%s", why, diff)
	}
}

func look[Q, R any](c client, prepare func(*avahi.Session, Q, func(avahi.Report[R])) (*avahi.Lookup, error), q Q) *diary {
	c.t.Helper()
	d := &diary{client: c}
	c.wants(nil, func() error {
		lookup, err := prepare(c.Session, q, func(r avahi.Report[R]) {
			line := string(r.Event)
			if r.Err != nil {
				line += " " + avahi.Classify(r.Err).Error()
			} else if r.Event != avahi.AllForNow && r.Event != avahi.CacheExhausted {
				line += " " + strings.NewReplacer("{", "", "}", "").Replace(fmt.Sprint(r.Result))
			}
			d.lines = append(d.lines, line)
		})
		if err == nil {
			lookup.Start()
		}
		return err
	})
	return d
}

func (c client) group() (*avahi.Group, *diary) {
	d := &diary{client: c}
	var g *avahi.Group
	c.Stack().Loop().Do(func() {
		g = c.NewGroup(func(state avahi.GroupState, _ error) {
			d.lines = append(d.lines, []string{"uncommitted", "registering", "established", "collided", "failed"}[state])
		})
	})
	return g, d
}

func id(name string) avahi.ServiceID { return avahi.ServiceID{Name: name, Type: "_http._tcp"} }

func service(name string, port uint16, txt ...string) avahi.Service {
	svc := avahi.Service{Placement: everywhere, ServiceID: id(name), Port: port}
	for _, text := range txt {
		svc.TXT = append(svc.TXT, []byte(text))
	}
	return svc
}

func (c client) publish(svc avahi.Service) *avahi.Group {
	c.t.Helper()
	g, states := c.group()
	c.wants(nil, func() error { return errors.Join(g.AddService(svc), g.Commit()) })
	states.want(5*time.Second, "nobody else has the name", "registering", "established")
	return g
}

func wantOnLink(l *simtest.Link, name string, kind wire.Type, parts ...string) {
	l.T.Helper()
	l.Listen()
	got := l.Ask(name, kind)
	got = slices.DeleteFunc(got, func(answer string) bool { return strings.Contains(answer, "NSEC") })
	if !slices.EqualFunc(got, parts, strings.Contains) {
		l.T.Fatalf("%s %v: the link hears %q, want %q", name, kind, got, parts)
	}
}

var httpServices = avahi.ServicesQuery{Place: avahi.Anywhere, Type: "_http._tcp"}

func TestABrowserReportsEachProtocolThatAServiceIsHeardOver(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		laptop, nas := newClient(l, "laptop"), newClient(l, "nas")
		seen := look(laptop, (*avahi.Session).BrowseServices, httpServices)
		seen.want(999*time.Millisecond, "the cache is empty", "CacheExhausted")
		seen.want(time.Millisecond, "a second has passed", "AllForNow")

		l.Announce("_http._tcp 4500 PTR Old._http._tcp", `_http._tcp 4500 PTR \255._http._tcp`, `_http._tcp 4500 PTR a\000._http._tcp`)
		seen.want(time.Second, "the peer speaks only IPv4, and two of its names are not text", "ItemNew 2 0 Old _http._tcp local 4")
		g := nas.publish(service("Files", 80))
		seen.want(0, "the other speaks both", "ItemNew 2 0 Files _http._tcp local 4", "ItemNew 2 1 Files _http._tcp local 4")
		nas.Stack().Loop().Do(g.Reset)
		seen.want(3*time.Second, "each item goes", "ItemRemove 2 0 Files _http._tcp local 4", "ItemRemove 2 1 Files _http._tcp local 4")
	})
}

func TestResultsSayWhoseAServiceIs(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		owner := newClient(l, "laptop")
		owner.publish(service("Mine", 80))
		q := httpServices
		q.Protocol = avahi.IPv4
		const local = avahi.ResultCached | avahi.ResultMulticast | avahi.ResultLocal
		for c, flags := range map[client]avahi.ResultFlags{owner: local | avahi.ResultOurOwn, owner.another(): local} {
			look(c, (*avahi.Session).BrowseServices, q).want(0, "it is cached", fmt.Sprint("ItemNew 2 0 Mine _http._tcp local ", flags), "CacheExhausted")
		}
	})
}

func TestTypesDomainsAndRecordsAreBrowsed(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		c.Settings.BrowseDomains = []wire.Name{wire.MustParseName("office.example")}
		types := look(c, (*avahi.Session).BrowseTypes, avahi.TypesQuery{Place: avahi.Anywhere})
		domains := look(c, (*avahi.Session).BrowseDomains, avahi.DomainsQuery{Place: avahi.Anywhere})
		records := look(c, (*avahi.Session).BrowseRecords, avahi.RecordQuery{Place: avahi.Anywhere, Name: "a b.local", Class: wire.ClassIN, Type: wire.TypeA})
		l.Announce("_services._dns-sd._udp 60 PTR _ipp._tcp", `a\032b 60 A 192.0.2.1`,
			"b._dns-sd._udp 60 PTR lab.example.", "b._dns-sd._udp 60 PTR office.example.")
		types.want(time.Second, "types", "CacheExhausted", "ItemNew 2 0 _ipp._tcp local 4", "AllForNow")
		domains.want(0, "a configured domain is listed once", "ItemNew -1 -1 office.example 32", "CacheExhausted", "ItemNew 2 0 lab.example 4", "AllForNow")
		records.want(0, "records", "CacheExhausted", `ItemNew 2 0 a\032b.local IN A [192 0 2 1] 4`, "AllForNow")
	})
}

func TestAServiceResolverFollowsChanges(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		nas, laptop := newClient(l, "nas"), newClient(l, "laptop")
		q := avahi.ServiceQuery{Place: avahi.Place{Interface: 2, Protocol: avahi.IPv6}, ServiceID: id("Files"), AProtocol: avahi.AnyProtocol}
		found := look(laptop, (*avahi.Session).ResolveService, q)
		found.want(5*time.Second, "it is not there yet", "Failure no answer")

		g := nas.publish(service("Files", 80, "a", "b"))
		const files = "Found 2 1 Files _http._tcp local nas.local 1 fe80::2 "
		found.want(0, "the address is of the protocol, and TXT is last first", files+"80 [[98] [97]] 4")
		nas.wants(nil, func() error {
			return g.UpdateServiceTXT(avahi.ServiceTXT{Placement: everywhere, ServiceID: id("Files"), TXT: [][]byte{{'c'}}})
		})
		found.want(5*time.Second, "new TXT data", files+"80 [[99]] 4")
		moved := service("Files", 81, "c")
		moved.Flags = avahi.PublishUpdate
		nas.wants(nil, func() error { return g.AddService(moved) })
		found.want(5*time.Second, "a new port", files+"81 [[99]] 4")

		q.Flags = avahi.LookupNoAddress | avahi.LookupNoTXT
		look(laptop, (*avahi.Session).ResolveService, q).want(0, "only what was asked for", "Found 2 1 Files _http._tcp local nas.local -1  81 [] 5")
		nas.Stack().Loop().Do(g.Reset)
		found.want(7*time.Second, "it has gone", "Failure no answer")
	})
}

func TestHostsAndAddressesAreResolved(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		l.Announce("!old 120 A 192.0.2.1", "!old 120 NSEC old A", "!1.2.0.192.in-addr.arpa. 120 PTR old")
		simtest.Pass(time.Second)
		q := avahi.HostQuery{Place: avahi.Anywhere, Name: "OLD.local.", AProtocol: avahi.AnyProtocol}
		look(c, (*avahi.Session).ResolveHost, q).want(time.Second, "any address", "Found 2 0 old.local 0 192.0.2.1 5")
		q.AProtocol = avahi.IPv6
		look(c, (*avahi.Session).ResolveHost, q).want(time.Second, "a denial ends the wait", "Failure no answer")

		name := look(c, (*avahi.Session).ResolveAddress, avahi.AddressQuery{Place: avahi.Anywhere, Address: "192.0.2.7"})
		l.Announce("!7.2.0.192.in-addr.arpa. 120 PTR new")
		name.want(10*time.Second, "the link is asked about any address", "Found 2 0 0 192.0.2.7 new.local 4")
	})
}

func TestAGroupStandsOrFallsTogether(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		laptop, rival := newClient(l, "laptop"), newClient(l, "rival")
		rival.publish(service("Taken", 80))
		g, states := laptop.group()
		laptop.wants(avahi.ErrIsEmpty, g.Commit)
		laptop.wants(nil, func() error {
			return errors.Join(g.AddService(service("Free", 80)), g.AddService(service("Taken", 80)), g.Commit())
		})
		laptop.wants(avahi.ErrBadState, func() error { return g.AddService(service("Late", 80)) })
		states.want(5*time.Second, "one name is the rival's", "registering", "collided")
		wantOnLink(l, "_http._tcp.local", wire.TypePTR, "Taken")

		laptop.wants(avahi.ErrIsEmpty, g.Commit)
		laptop.wants(nil, func() error { return errors.Join(g.AddService(service("Taken #2", 80)), g.Commit()) })
		states.want(5*time.Second, "it is filled again with no reset", "registering", "established")
	})
}

func TestAClashOnThisHostIsFoundAtOnce(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		first, _ := c.group()
		second, _ := c.another().group()
		c.wants(nil, func() error { return first.AddService(service("Uncommitted", 80)) })
		c.wants(avahi.ErrCollision, func() error { return second.AddService(service("Uncommitted", 81)) })
		c.wants(nil, func() error { return second.AddService(service("Uncommitted", 80)) })

		c.wants(nil, func() error {
			t, _ := discovery.ParseType("http")
			_, err := c.Stack().Register(discovery.Service{Instance: "Other door", Type: t, Port: 1}, func(discovery.Status) {})
			return err
		})
		c.wants(avahi.ErrCollision, func() error { return second.AddService(service("other DOOR", 2)) })

		alias := avahi.Address{Placement: everywhere, Name: "alias.local", Address: "198.18.0.2"}
		c.wants(avahi.ErrCollision, func() error { return first.AddAddress(alias) })
		alias.Flags = avahi.PublishNoReverse
		c.wants(nil, func() error { return errors.Join(first.AddAddress(alias), first.Commit()) })
		alias.Address = "198.18.0.200"
		c.wants(nil, func() error { return errors.Join(second.AddAddress(alias), second.Commit()) })
		simtest.Pass(5 * time.Second)
		wantOnLink(l, "alias.local", wire.TypeA, "198.18.0.2", "198.18.0.200")
	})
}

func TestEveryKindOfEntryReachesTheLink(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		c.Settings.AddCookie = true
		g, states := c.group()
		note := avahi.Record{Placement: everywhere, Name: "note.local", Class: wire.ClassIN, Type: wire.TypeTXT, TTL: 60, RData: []byte("\x03one")}
		c.wants(nil, func() error {
			return errors.Join(g.AddService(service("Info", 0, "model=Xserve")), g.AddRecord(note),
				g.AddSubtype(avahi.Subtype{Placement: everywhere, ServiceID: id("Info"), Subtype: "_admin._sub._http._tcp"}),
				g.AddAddress(avahi.Address{Placement: everywhere, Name: "cam.local", Address: "192.0.2.9"}), g.Commit())
		})
		states.want(5*time.Second, "all are won", "registering", "established")
		wantOnLink(l, "Info._http._tcp.local", wire.TypeTXT, fmt.Sprintf(`"model=Xserve" "org.freedesktop.Avahi.cookie=%d"`, c.Cookie()))
		wantOnLink(l, "_admin._sub._http._tcp.local", wire.TypePTR, "Info")
		wantOnLink(l, "9.2.0.192.in-addr.arpa", wire.TypePTR, "cam.local")
		note.Flags, note.RData = avahi.PublishUpdate, []byte("\x03two")
		c.wants(nil, func() error { return g.AddRecord(note) })
		simtest.Pass(10 * time.Second)
		wantOnLink(l, "note.local", wire.TypeTXT, "two")
	})
}

func TestAServiceOnTheLoopbackStaysOnThisHost(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		usb := service("USB", 60000)
		usb.Interface = loopback
		c.publish(usb)
		wantOnLink(l, "_http._tcp.local", wire.TypePTR)
		look(c.another(), (*avahi.Session).BrowseServices, httpServices).want(0, "it is listed", "ItemNew 99 0 USB _http._tcp local 13", "CacheExhausted")
		q := avahi.ServiceQuery{Place: avahi.Place{Interface: loopback}, ServiceID: id("USB"), AProtocol: avahi.AnyProtocol}
		look(c.another(), (*avahi.Session).ResolveService, q).want(0, "and resolved", "Found 99 0 USB _http._tcp local localhost 0 127.0.0.1 60000 [] 13")
	})
}

func TestWhatMayNotBePublished(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		c := newClient(l, "laptop")
		g, _ := c.group()
		global := avahi.Address{Placement: everywhere, Name: "bank.example", Address: "192.0.2.1"}
		c.wants(avahi.ErrNotSupported, func() error { return g.AddAddress(global) })
		global.Interface, global.Flags = loopback, avahi.PublishMulticast
		c.wants(avahi.ErrNotSupported, func() error { return g.AddAddress(global) })
		c.wants(avahi.ErrInvalidRecord, func() error {
			return g.AddService(service("Big", 80, slices.Repeat([]string{strings.Repeat("x", 250)}, 40)...))
		})

		c.Settings.NoUserPublishing = true
		c.wants(avahi.ErrNotPermitted, func() error { return g.AddService(service("Mine", 80)) })
		c.System = true
		c.wants(nil, func() error { return g.AddService(service("Mine", 80)) })
	})
}

func FuzzNameTextIsReadBack(f *testing.F) {
	f.Add("Lab 2.1 \\ café", "_ipp")
	f.Add("\x00\xff@`[{", "9")
	f.Fuzz(func(t *testing.T, first, second string) {
		name, err := wire.NewName(first, second)
		if err != nil {
			return
		}
		text := avahi.NameText(name)
		if back, err := wire.ParseName(text); err != nil || back != name || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > 'z' }) {
			t.Errorf("%v is written %q, and read as %v, %v", name, text, back, err)
		}
	})
}
