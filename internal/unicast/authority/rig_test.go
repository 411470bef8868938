package authority_test

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

const (
	client = "192.0.2.100"
	head   = "$ORIGIN z.\n$TTL 300\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A 192.0.2.53\n"
)

var (
	key      = &tsig.Key{Name: wire.MustParseName("key"), Algorithm: tsig.SHA256, Secret: []byte("a secret for tests")}
	guestKey = &tsig.Key{Name: wire.MustParseName("guest"), Algorithm: tsig.SHA256, Secret: []byte("another secret")}
)

// rig is an authority behind a server, reached in memory.
type rig struct {
	*authority.Authority
	t      testing.TB
	server *dnsserver.Server
	stop   func()
	log    logBuffer
}

type logBuffer struct {
	sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(b []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.text.Write(b)
}

func zoneOf(text string) authority.ZoneConfig {
	return authority.ZoneConfig{Source: zonefile.Source{File: "f", Text: text}}
}

func configOf(zones ...authority.ZoneConfig) authority.Config {
	config := authority.DefaultConfig()
	config.Zones = zones
	return config
}

// newRig keeps its state in dir, unless that is empty.
func newRig(t testing.TB, dir string, config authority.Config) *rig {
	t.Helper()
	var state *store.Dir
	if dir != "" {
		var err error
		if state, err = store.OpenDir(dir); err != nil {
			t.Fatal(err)
		}
	}
	r := &rig{t: t}
	log, settings := slog.New(slog.NewTextHandler(&r.log, nil)), dnsserver.DefaultConfig()
	settings.Keys = tsig.NewKeyring(key, guestKey)
	r.Authority = authority.New(state, log)
	r.server = dnsserver.New(r, settings, log)
	r.stop = sync.OnceFunc(func() {
		r.server.Close()
		if r.Close(); state != nil {
			state.Close()
		}
	})
	t.Cleanup(r.stop)
	r.configure(config)
	return r
}

func (r *rig) configure(config authority.Config) {
	r.t.Helper()
	if err := r.Configure(config); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wantLogged(text string) {
	r.t.Helper()
	r.log.Lock()
	defer r.log.Unlock()
	if !strings.Contains(r.log.text.String(), text) {
		r.t.Errorf("no %q in the log:\n%s", text, &r.log.text)
	}
}

// send signs the request if it is given a key.
func (r *rig) send(network, from string, request *dns.Msg, k *tsig.Key) *dnstest.Client {
	r.t.Helper()
	conn, packet := dnstest.Dial(r.t, r.server, network, from), dnstest.Pack(r.t, request)
	if k != nil {
		signed := request.Copy().SetTsig(k.Name.String(), dns.HmacSHA256, 300, time.Now().Unix())
		packet, _, _ = dns.TsigGenerate(signed, base64.StdEncoding.EncodeToString(k.Secret), "", false)
	}
	conn.Send(packet)
	return conn
}

// question reads "NAME TYPE", and perhaps "+do".
func question(text string) *dns.Msg {
	words := strings.Fields(text)
	q := dnstest.Query(words[0], dns.StringToType[words[1]])
	if len(words) > 2 {
		q.SetEdns0(1232, true)
	}
	return q
}

// summary writes the code and flags, and then the sections with "|" between them.
func summary(m *dns.Msg) string {
	parts := []string{dns.RcodeToString[m.Rcode]}
	for flag, set := range map[string]bool{" aa": m.Authoritative && !m.Truncated, " tc": m.Truncated} {
		if set {
			parts[0] += flag
		}
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		var records []string
		for _, rr := range section {
			switch h := rr.Header(); rr := rr.(type) {
			case *dns.OPT, *dns.TSIG:
			case *dns.SOA:
				records = append(records, fmt.Sprint(h.Name, " ", h.Ttl, " SOA ", rr.Serial))
			case *dns.RRSIG:
				records = append(records, "signed")
			case *dns.NSEC:
				records = append(records, h.Name+" NSEC")
			default:
				records = append(records, strings.Join(slices.Delete(strings.Fields(rr.String()), 2, 3), " "))
			}
		}
		parts = append(parts, strings.Join(records, ", "))
	}
	return strings.TrimRight(strings.Join(parts, " | "), " |")
}

func (r *rig) ask(text string) *dns.Msg {
	r.t.Helper()
	return r.send("udp", client, question(text), nil).Receive()
}

func (r *rig) want(text, want string) {
	r.t.Helper()
	if got := summary(r.ask(text)); got != want {
		r.t.Errorf("%s\ngot  %s\nwant %s", text, got, want)
	}
}

// wantSerial wants the zone z. to be at a serial, or unavailable for 0.
func (r *rig) wantSerial(serial int) {
	r.t.Helper()
	if serial == 0 {
		r.want("z. SOA", "SERVFAIL")
	} else {
		r.want("z. SOA", fmt.Sprint("NOERROR aa | z. 300 SOA ", serial))
	}
}
