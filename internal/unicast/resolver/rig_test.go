package resolver_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// rig is a resolver in synthetic time. Its servers are 192.0.2.1, 192.0.2.2 and so on.
type rig struct {
	*resolver.Resolver
	t      *testing.T
	config resolver.Config
	writes int

	mu    sync.Mutex
	heard []string
}

func bubble(t *testing.T, config resolver.Config, servers []memnet.Server, body func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r, network, conf := &rig{t: t}, memnet.Network{}, ""
		for i, server := range servers {
			conf += fmt.Sprintf("nameserver 192.0.2.%d\n", i+1)
			if server != nil {
				network[netip.MustParseAddrPort(fmt.Sprintf("192.0.2.%d:53", i+1))] = func(q *memnet.Query) {
					r.hear(i+1, q)
					server(q)
				}
			}
		}
		dir := t.TempDir()
		config.ResolvConf, config.Hosts, config.Dial = filepath.Join(dir, "resolv.conf"), filepath.Join(dir, "hosts"), network.Dial
		r.config, r.Resolver = config, resolver.New(config)
		defer r.Close()
		r.write(config.ResolvConf, conf)
		body(r)
	})
}

// write stamps each version itself, since no real time passes between them.
func (r *rig) write(path, text string) {
	r.writes++
	stamp := time.Unix(int64(r.writes), 0)
	if os.WriteFile(path, []byte(text), 0o600) != nil || os.Chtimes(path, stamp, stamp) != nil {
		r.t.Fatal("cannot write", path)
	}
}

func (r *rig) hear(server int, q *memnet.Query) {
	text := fmt.Sprintf("%d:%v", server, q.Questions[0].Name)
	if q.Conn.Stream {
		text += "/tcp"
	}
	if _, ok := q.EDNS(); !ok {
		text += "/plain"
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard = append(r.heard, text)
}

// wantHeard checks the queries since it was last called.
func (r *rig) wantHeard(want string) {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := strings.Join(r.heard, " "); got != want {
		r.t.Errorf("the servers heard %q, want %q", got, want)
	}
	r.heard = nil
}

// question reads "NAME" or "NAME TYPE". A name without a final dot is relative.
func question(text string) resolver.Question {
	name, kind, typed := strings.Cut(text, " ")
	q := resolver.Question{Name: wire.MustParseName(name), Type: wire.TypeA, Class: wire.ClassIN, Relative: !rrtext.IsAbsolute(name)}
	if typed {
		q.Type, _ = rrtext.ParseType(kind)
	}
	return q
}

func describe(answer resolver.Answer, err error) string {
	var words []string
	for _, r := range slices.Concat(answer.Aliases, answer.Records) {
		words = append(words, r.DataText())
	}
	switch {
	case err != nil:
		return err.Error()
	case answer.NoSuchName:
		words = append(words, "NXDOMAIN")
	case answer.Multicast:
		words = append(words, "multicast")
	case len(answer.Records) == 0:
		words = append(words, "NODATA")
	}
	return strings.Join(words, " ")
}

// want looks a question up, and checks how the outcome ends and how long it took.
func (r *rig) want(text, want string, took time.Duration) {
	r.t.Helper()
	start := time.Now()
	if got := describe(r.Lookup(r.t.Context(), question(text))); !strings.HasSuffix(got, want) || time.Since(start) != took {
		r.t.Errorf("%s: %q after %v, want %q after %v", text, got, time.Since(start), want, took)
	}
}

var records = rrtext.MustParse

// serving answers from some records, without following aliases. Denials last a minute.
func serving(lines ...string) memnet.Server {
	return func(q *memnet.Query) {
		reply := q.Response(wire.RCodeNXDomain)
		for _, r := range records(lines...) {
			if r.Name.Equal(q.Questions[0].Name) {
				if reply.Flags &^= wire.RCodeNXDomain.Flags(); q.Questions[0].Accepts(r.Type, r.Class) {
					reply.Answers = append(reply.Answers, r)
				}
			}
		}
		if reply.Answers == nil {
			reply.Authority = records(". 3600 SOA a. b. 1 1 1 1 60")
		}
		q.Reply(reply)
	}
}

// replying sends an empty reply after an edit.
func replying(rcode wire.RCode, edit func(*wire.Message)) memnet.Server {
	return func(q *memnet.Query) {
		reply := q.Response(rcode)
		edit(reply)
		q.Reply(reply)
	}
}

func after(delay time.Duration, server memnet.Server) memnet.Server {
	return func(q *memnet.Query) {
		select {
		case <-time.After(delay):
			server(q)
		case <-q.Conn.Closed:
		}
	}
}

// split is one server with two ways to answer.
func split(first func(*memnet.Query) bool, a, b memnet.Server) memnet.Server {
	return func(q *memnet.Query) {
		if first(q) {
			a(q)
		} else {
			b(q)
		}
	}
}

func overTCP(q *memnet.Query) bool { return q.Conn.Stream }
func hasEDNS(q *memnet.Query) bool { _, ok := q.EDNS(); return ok }
func silent(*memnet.Query)         {}
func asIs(*wire.Message)           {}

var honest = serving("www.test. 300 A 198.51.100.1")
