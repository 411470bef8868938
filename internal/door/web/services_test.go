package web

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func (r *rig) publish(stack *discovery.Stack, svc discovery.Service, serviceType string, txt ...string) {
	r.must(svc.Parse(serviceType, nil, "", txt))
	stack.Loop().Do(func() {
		_, err := stack.Register(svc, func(discovery.Status) {})
		r.must(err)
	})
}

func TestFirstRequestWaitsForTheLinkToAnswer(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		if got := r.ask("GET", "/api/services").body; got != "{\"truncated\":false,\"services\":[\n]}\n" {
			r.T.Errorf("an empty link is %q", got)
		}
		host := r.AddHost()
		host.Port().SetAddresses("198.18.0.9/15")
		r.publish(r.Stack(host, discovery.Config{Settings: discovery.Settings{Hostname: "Box"}}), discovery.Service{Instance: "Lab 2.1", Port: 8080}, "http", "path=/a b")
		r.publish(r.stack, discovery.Service{Instance: "Kept off the link", Port: 1, Interface: discovery.LocalOnly}, "http")
		simtest.Pass(2 * time.Hour) // by which time nothing is cached

		const want = `{"truncated":false,"services":[
{"id":"lab\\0322\\.1._http._tcp.local.","instance":"Lab 2.1","type":"_http._tcp","domain":"local.","host":"Box.local.","port":8080,` +
			`"txt":["path=/a b"],"addresses":["198.18.0.9"],"interfaces":["eth0"],"title":"Lab 2.1","description":"Web page","category":"web","model":"",` +
			`"urls":["http://box.local:8080/a%20b","http://198.18.0.9:8080/a%20b"],"seconds_left":118}
]}
`
		if got := r.ask("GET", "/api/services").body; got != want {
			r.T.Errorf("got  %s\nwant %s", got, want)
		}
		simtest.Pass(20 * time.Second)
		start := time.Now()
		if got := r.services("?id=" + url.QueryEscape(`LAB 2\.1._http._tcp.local`)).Services; len(got) != 1 || got[0].SecondsLeft != 98 || time.Since(start) > 0 {
			r.T.Errorf("after %v, the one service is %+v", time.Since(start), got)
		}
		if got := r.services("?id=other._http._tcp.local").Services; len(got) != 0 {
			r.T.Errorf("a service that is not there is %+v", got)
		}
	})
}

func TestLinkIsBrowsedOnlyWhileSomeoneLooks(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		wantQuiet := func(when string) {
			r.T.Helper()
			r.Sent()
			r.offer("A", "120")
			if simtest.Pass(2 * time.Hour); len(r.Sent()) > 0 {
				r.T.Errorf("the daemon is not quiet %s", when)
			}
		}
		for _, path := range []string{"/", "/metrics", "/healthz", "/api/status"} {
			r.ask("GET", path)
		}
		if simtest.Pass(time.Second); len(r.Sent()) > 0 {
			r.T.Error("a scrape put something on the link")
		}
		first, second := r.view(), r.view()
		first.Close()
		go func() {
			for second.lines.Scan() { // as a browser would
			}
		}()
		simtest.Pass(5 * time.Minute)
		r.Sent()
		if simtest.Pass(10 * time.Minute); len(r.Sent()) == 0 {
			r.T.Error("nothing is asked for the viewer who stayed")
		}
		second.Close()
		simtest.Pass(lingerTime)
		wantQuiet("after the last page has closed")
		r.services("")
		simtest.Pass(lingerTime)
		wantQuiet("after a script has asked once")
	})
}

func idsIn(change changeJSON) (ids []string) {
	for _, s := range change.Services {
		ids = append(ids, "+"+s.Instance)
	}
	for _, id := range change.Removed {
		ids = append(ids, "-"+id)
	}
	slices.Sort(ids)
	return ids
}

func TestViewersHearOfArrivalsAndDepartures(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		v := r.view()
		if c := v.nextChange(); !c.Reset || c.Settled || len(c.Services) > 0 {
			r.T.Errorf("the first event is %+v", c)
		}
		if c := v.nextChange(); c.Reset || !c.Settled {
			r.T.Errorf("the second event is %+v", c)
		}
		want := func(ids ...string) {
			r.T.Helper()
			if got := idsIn(v.nextChange()); !slices.Equal(got, ids) {
				r.T.Errorf("heard of %q, want %q", got, ids)
			}
		}
		r.offer("A", "120")
		want("+A")
		r.offer("A", "120") // a refresh is no news
		simtest.Pass(time.Second)
		r.offer("B", "120")
		want("+B")
		r.offer("A", "0")
		want("-a._http._tcp.local.")
		if c := r.view().nextChange(); !c.Reset || !c.Settled || !slices.Equal(idsIn(c), []string{"+B"}) {
			r.T.Errorf("a later viewer starts with %+v", c)
		}
	})
}

func TestLongListComesInParts(t *testing.T) {
	const count = 2*batchSize + 1
	withDoor(t, "127.0.0.1", func(r *rig) {
		for i := range count {
			r.offer(fmt.Sprint("S", i), "4500")
		}
		if got := r.services(""); len(got.Services) != count || got.Truncated {
			r.T.Errorf("%d are listed", len(got.Services))
		}
		var parts []string
		for v := r.view(); len(parts) < 3; {
			c := v.nextChange()
			parts = append(parts, fmt.Sprint(c.Reset, c.More, len(c.Services)))
		}
		if want := []string{"true true 500", "false true 500", "false false 1"}; !slices.Equal(parts, want) {
			r.T.Errorf("the parts are %q", parts)
		}
	})
}

func TestSlowViewerStartsOverRatherThanGrow(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		v := r.view()
		for !v.nextChange().Settled { //nolint:revive // the condition reads
		}
		r.offer("Stays", "4500")
		simtest.Pass(time.Second) // the write of that is stuck from here on
		for round := range 10 {
			for _, ttl := range []string{"120", "0"} {
				for i := range 100 {
					r.offer(fmt.Sprint("S", round, "-", i), ttl)
				}
				simtest.Pass(1100 * time.Millisecond)
			}
		}
		v.nextChange()
		if c := v.nextChange(); !c.Reset || !slices.Equal(idsIn(c), []string{"+Stays"}) {
			r.T.Errorf("it is told of %d changes; reset is %t", len(idsIn(c)), c.Reset)
		}
	})
}

func TestBrowseIsBounded(t *testing.T) {
	withDoor(t, "127.0.0.1", func(r *rig) {
		const others = maxQueries - 2 - 3*4 // which leaves room for the two lists and three services
		r.loop.Do(func() { r.catalog.queries = others })
		r.services("")
		for i := range 5 {
			r.offer(fmt.Sprint("S", i), "120")
			simtest.Pass(time.Second)
		}
		if got := r.services(""); len(got.Services) != 3 || !got.Truncated || r.limitHits("web_queries").Count == 0 {
			r.T.Errorf("%d are listed, and truncated is %t", len(got.Services), got.Truncated)
		}
		simtest.Pass(lingerTime)
		r.loop.Do(func() {
			if r.catalog.queries != others {
				r.T.Errorf("%d queries were not given back", r.catalog.queries-others)
			}
		})
	})
}

func describeOne(label, serviceType, host string, port uint16, addresses string, txt ...string) serviceJSON {
	name, _ := wire.MustParseName(serviceType + ".local").Prepend(label)
	in := &discovery.Instance{Name: name, SRV: wire.SRV{Port: port, Target: wire.MustParseName(host)}}
	in.TXT, _ = wire.StringsData(txt...)
	for text := range strings.FieldsSeq(addresses) {
		in.Addresses = append(in.Addresses, netip.MustParseAddr(text))
	}
	return describeAll([]entry{{Instance: in}})[0]
}

func TestLinksLeadOnlyToTheServiceItself(t *testing.T) {
	for _, tc := range []struct {
		serviceType, host    string
		port                 uint16
		addresses, txt, want string
	}{
		{"_http._tcp", "a.local", 80, "192.0.2.80", "", "http://a.local/ http://192.0.2.80/"},
		{"_https._tcp", "a.local", 443, "2001:db8::443 fe80::1%eth0", "PATH=x?y=1#z", "https://a.local/x?y=1#z https://[2001:db8::443]/x?y=1#z"},
		{"_https._tcp", "a.local", 80, "fe80::1%eth0", "", "https://a.local:80/"},
		{"_http._tcp", "a.local", 80, "", "path=javascript:alert(1)", "http://a.local/javascript:alert(1)"},
		{"_http._tcp", "a.local", 80, "", "path=@other.example", "http://a.local/@other.example"},
		{"_http._tcp", "a.local", 80, "", "path=\\\"<\x1b\xff%20", "http://a.local/%5C%22%3C%1B%FF%20"},
		{"_http._tcp", "other.example", 80, "127.0.0.1 192.0.2.1", "", "http://192.0.2.1/"},
		{"_http._tcp", `other\.example/.local`, 80, "", "", ""},
		{"_http._tcp", `a@b.local`, 80, "", "", ""},
		{"_http._tcp", "a.local", 0, "192.0.2.1", "", ""},
		{"_ssh._tcp", "a.local", 22, "192.0.2.1", "path=/", ""},
		{"_ipp._tcp", "A.local", 631, "", "adminurl=http://user:word@a.local.:8000/p?q#f", "http://a.local:8000/p?q#f"},
		{"_ipp._tcp", "a.local", 631, "192.0.2.1", "adminurl=HTTPS://192.0.2.1", "https://a.local/ https://192.0.2.1/"},
		{"_ipp._tcp", "a.local", 631, "192.0.2.1", "adminurl=http://other.example/", ""},
		{"_ipp._tcp", "a.local", 631, "192.0.2.1", "adminurl=javascript://a.local/%0Aalert(1)", ""},
	} {
		if got := strings.Join(describeOne("x", tc.serviceType, tc.host, tc.port, tc.addresses, tc.txt).URLs, " "); got != tc.want {
			t.Errorf("%+v links to %q", tc, got)
		}
	}
}

func TestServicesGetTheNamesThatPeopleKnow(t *testing.T) {
	for want, s := range map[string]serviceJSON{
		"TV|Google Cast|Stick":   describeOne("Cast-7f3a", "_googlecast._tcp", "a.local", 1, "", "fn=TV", "md=Stick"),
		"Hall|AirPlay audio|One": describeOne("A0B1C2D3E4F5@Hall", "_raop._tcp", "a.local", 1, "", "md=0,1,2", "am=One"),
		"a@b|Printer (IPP)|Ink":  describeOne("a@b", "_IPP._tcp", "a.local", 1, "", "fn=x", "ty=Ink", "ty=later"),
		`caf\233|frob|`:          describeOne("caf\xe9", "_frob._tcp", "a.local", 1, ""),
	} {
		if got := s.Title + "|" + s.Description + "|" + s.Model; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzServiceText(f *testing.F) {
	f.Add("<b>\x1b[2J\u009b\u202e", "a", "path=//other.example\\@")
	f.Add("caf\xe9", "a/b", "adminurl=http://a.local:80/\"x")
	f.Fuzz(func(t *testing.T, label, hostLabel, txt string) {
		host, err := wire.NewName(hostLabel, "local")
		if _, badLabel := wire.NewName(label); err != nil || badLabel != nil {
			return
		}
		for _, serviceType := range []string{"_http._tcp", "_ipp._tcp"} {
			s := describeOne(label, serviceType, host.String(), 80, "192.0.2.1", txt)
			if text := jsonText(s); !utf8.ValidString(text) || safetext.Escape(text) != text || strings.ContainsAny(text, "<>") {
				t.Errorf("the JSON is %q", text)
			}
			for _, link := range s.URLs {
				scheme, rest, _ := strings.Cut(link, "://")
				authority, _, _ := strings.Cut(rest, "/")
				name, _, _ := strings.Cut(authority, ":")
				if usualPort(scheme) == "" || strings.ContainsAny(authority, `@\?#%`) || name != "192.0.2.1" && !wire.EqualFold(name, hostLabel+".local") {
					t.Errorf("it links to %q", link)
				}
			}
		}
	})
}
