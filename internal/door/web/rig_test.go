package web

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
)

// pipes is a listener in memory.
type pipes struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
}

func (p *pipes) Addr() net.Addr { return p.addr }

func (p *pipes) Close() error {
	close(p.closed)
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

type pipeFrom struct {
	net.Conn
	addr net.Addr
}

func (p pipeFrom) RemoteAddr() net.Addr { return p.addr }

func tcpAddr(addr string) net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(addr), 8053))
}

// rig is the door of the host "nas" on a simulated link, in synthetic time.
type rig struct {
	*simtest.Link
	*Door
	listener *pipes
	client   *http.Client
	counters []status.Counter
}

func withDoor(t *testing.T, listenOn string, body func(*rig)) {
	t.Helper()
	simtest.Run(t, func(l *simtest.Link) {
		r := &rig{Link: l, listener: &pipes{tcpAddr(listenOn), make(chan net.Conn), make(chan struct{})}}
		r.Door = Open(l.Named("nas"), r.listener, Config{Status: r.takeStatus, Hosts: []string{"proxy.example"}, Logger: new(simtest.Log).Logger()})
		defer r.Close()
		r.client = &http.Client{Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext:       func(context.Context, string, string) (net.Conn, error) { return r.dial("127.0.0.1"), nil },
		}}
		l.Listen()
		simtest.Pass(time.Minute)
		l.Sent()
		body(r)
	})
}

func (r *rig) takeStatus(request status.Request) *status.Report {
	return status.Take(r.stack, 0, request, r.Report, func(c *status.Census) { c.Count(r.counters...) })
}

func (r *rig) dial(from string) net.Conn {
	ours, theirs := net.Pipe()
	r.T.Cleanup(func() { ours.Close() })
	r.listener.conns <- pipeFrom{theirs, tcpAddr(from)}
	return ours
}

func (r *rig) must(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

type response struct {
	code   int
	header http.Header
	body   string
}

// ask takes headers as names and values in turn.
func (r *rig) ask(method, path string, headers ...string) response {
	r.T.Helper()
	request, err := http.NewRequest(method, "http://localhost:8053"+path, nil)
	r.must(err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	reply, err := r.client.Do(request)
	r.must(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	r.must(err)
	return response{reply.StatusCode, reply.Header, string(body)}
}

type listing struct {
	Truncated bool
	Services  []serviceJSON
}

func (r *rig) services(query string) (l listing) {
	r.T.Helper()
	r.must(json.Unmarshal([]byte(r.ask("GET", "/api/services"+query).body), &l))
	return l
}

func (r *rig) limitHits(name string) (hits discovery.LimitHits) {
	r.loop.Do(func() { hits = r.stack.LimitsHit()[name] })
	return hits
}

// offer has the peer announce a web service, or say goodbye to it with a ttl of 0.
func (r *rig) offer(label, ttl string) {
	name := label + "._http._tcp"
	r.Announce("_services._dns-sd._udp PTR _http._tcp", "!box 4500 A 192.0.2.7",
		"_http._tcp "+ttl+" PTR "+name, "!"+name+" "+ttl+" SRV 0 0 80 box", "!"+name+" "+ttl+" TXT path=/x")
}

// viewer is an open page, which reads only when it is told to.
type viewer struct {
	*rig
	io.Closer
	lines *bufio.Scanner
}

func (r *rig) view() *viewer {
	r.T.Helper()
	reply, err := r.client.Get("http://localhost/api/events")
	r.must(err)
	r.T.Cleanup(func() { reply.Body.Close() })
	v := &viewer{r, reply.Body, bufio.NewScanner(reply.Body)}
	v.lines.Buffer(nil, 1<<20)
	return v
}

func (v *viewer) nextChange() (change changeJSON) {
	v.T.Helper()
	for start := time.Now(); v.lines.Scan() && time.Since(start) < time.Minute; {
		if v.lines.Text() == "event: services" && v.lines.Scan() {
			v.must(json.Unmarshal([]byte(strings.TrimPrefix(v.lines.Text(), "data: ")), &change))
			return change
		}
	}
	v.T.Fatal("no change came")
	return change
}
