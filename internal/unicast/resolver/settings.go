package resolver

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// Settings is what resolv.conf says.
type Settings struct {
	Servers []transport.Server
	Search  []wire.Name
	// A relative name with at least NDots dots is first tried as it stands.
	NDots int
	// Timeout bounds each of the Attempts rounds through the servers.
	Timeout  time.Duration
	Attempts int
	Rotate   bool
}

// The bounds on options are those of resolv.conf(5). The C library reads only three servers.
const (
	maxServers  = 8
	maxSearch   = 32
	maxNDots    = 15
	maxTimeout  = 30
	maxAttempts = 5
)

// Settings returns what is in force, having read resolv.conf again if it has changed.
func (r *Resolver) Settings() Settings { return r.settings(0) }

func (r *Resolver) settings(maxAge time.Duration) Settings {
	s, old := r.conf.load(maxAge)
	if old != nil && !slices.Equal(old.Servers, s.Servers) {
		r.Reset()
	}
	if r.config.Servers != nil || r.config.ResolvConf == "" {
		s.Servers = r.config.Servers
	}
	if r.config.Search != nil {
		s.Search = r.config.Search
	}
	s.Timeout, s.Attempts = cmp.Or(r.config.Timeout, s.Timeout), cmp.Or(r.config.Attempts, s.Attempts)
	return s
}

// parseResolvConf skips what it cannot read, as the C library does, but says so.
func parseResolvConf(text string, complain func(line int, err error)) Settings {
	s, protocol := Settings{NDots: 1, Timeout: 5 * time.Second, Attempts: 2}, transport.UDP
	for line, words := range wordsByLine(text, "#;") {
		var err error
		switch keyword := strings.ToLower(words[0]); keyword {
		case "nameserver":
			err = s.addServers(words[1:])
		case "domain", "search": // the last one wins
			err = s.setSearch(words[1:])
		case "options":
			for _, option := range words[1:] {
				if option = strings.ToLower(option); option == "use-vc" || option == "usevc" || option == "tcp" {
					protocol = transport.TCP
				}
				err = cmp.Or(err, s.setOption(option))
			}
		case "sortlist", "lookup", "family":
		default:
			err = fmt.Errorf("unknown keyword %q", keyword)
		}
		if err != nil {
			complain(line, err)
		}
	}
	if s.Servers == nil {
		s.Servers = []transport.Server{{Addr: netip.MustParseAddrPort("127.0.0.1:53")}}
	}
	for i := range s.Servers {
		s.Servers[i].Protocol = protocol
	}
	return s
}

func (s *Settings) addServers(words []string) error {
	for _, word := range words {
		server, err := transport.ParseServer(word)
		switch {
		case err != nil || server.Protocol != transport.UDP:
			return fmt.Errorf("nameserver %q is not an IP address", word)
		case len(s.Servers) == maxServers:
			return fmt.Errorf("more than %d servers", maxServers)
		case !slices.Contains(s.Servers, server):
			s.Servers = append(s.Servers, server)
		}
	}
	return nil
}

func (s *Settings) setSearch(words []string) (fault error) {
	s.Search = nil
	for _, word := range words {
		switch name, err := wire.ParseName(word); {
		case err != nil:
			fault = fmt.Errorf("search domain %q: %w", word, err)
		case len(s.Search) == maxSearch:
			return fmt.Errorf("more than %d search domains", maxSearch)
		case !name.IsRoot():
			s.Search = append(s.Search, name)
		}
	}
	return fault
}

// setOption passes over options that it does not know, of which every system has some.
func (s *Settings) setOption(option string) error {
	name, value, _ := strings.Cut(option, ":")
	number, err := strconv.Atoi(value)
	switch {
	case name == "rotate":
		s.Rotate = true
	case name != "ndots" && name != "timeout" && name != "attempts":
	case err != nil || number < 0:
		return fmt.Errorf("option %q: want %s:NUMBER", option, name)
	case name == "ndots":
		s.NDots = min(number, maxNDots)
	case name == "timeout":
		s.Timeout = time.Duration(min(max(number, 1), maxTimeout)) * time.Second
	default:
		s.Attempts = min(max(number, 1), maxAttempts)
	}
	return nil
}
