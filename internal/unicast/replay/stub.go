package replay

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// The servers of the network in memory.
var (
	upstream   = netip.MustParseAddrPort("192.0.2.1:53")
	truncating = netip.MustParseAddrPort("192.0.2.2:53") // is the upstream only over TCP
	dead       = netip.MustParseAddrPort("192.0.2.3:53")
)

// stubPatience is real time. Mocks reply at once, so it runs out only on one that does not fit its query.
const stubPatience = 3 * time.Second

func stubSetups(family Family) []setup {
	through := func(name string, servers ...transport.Server) setup {
		return setup{name, func(s *stage) (subject, error) { return startStub(s, family, servers) }}
	}
	if family != Client {
		return []setup{through("", transport.Server{Addr: upstream})}
	}
	return []setup{
		through("over UDP", transport.Server{Addr: upstream}),
		through("over TCP", transport.Server{Addr: upstream, Protocol: transport.TCP}),
		through("over TCP after truncation", transport.Server{Addr: truncating}),
		through("after failover", transport.Server{Addr: dead}, transport.Server{Addr: upstream}),
	}
}

// stub is the resolver, with the scenario's ranges as its recursive server.
type stub struct {
	*stage
	resolver *resolver.Resolver
	exchange func(context.Context, *wire.Message) (*wire.Message, error)
	step     atomic.Int64

	reply *wire.Message
	err   error
}

func startStub(stage *stage, family Family, servers []transport.Server) (subject, error) {
	s := &stub{stage: stage}
	config := resolver.Config{
		Servers: servers, Timeout: stubPatience, Attempts: 1, Now: stage.clock.Now,
		Dial:            memnet.Network{upstream: s.serve, truncating: s.serveTruncated}.Dial,
		UnicastSuffixes: []wire.Name{{}}, // a scenario has no link
	}
	if family != ClientCache {
		config.CacheBytes = -1
	}
	for _, setting := range stage.scenario.Settings {
		if family != Validator {
			return nil, stage.unknownSetting(setting)
		}
		if err := s.configureValidator(&config, setting); err != nil {
			return nil, err
		}
	}
	s.resolver = resolver.New(config)
	if s.exchange = s.resolver.Exchange; family == Validator {
		s.exchange = s.resolver.ExchangeValidated
	}
	return s, nil
}

func (s *stub) configureValidator(config *resolver.Config, setting rpl.Setting) (err error) {
	var date time.Time
	switch setting.Key {
	case "trust-anchor":
		var anchors []wire.Record
		anchors, err = dnssec.ParseAnchors(setting.Value)
		config.Anchors = append(config.Anchors, anchors...)
	case "val-override-date":
		if date, err = time.Parse("20060102150405", setting.Value); err != nil {
			err = errors.New("want YYYYMMDDhhmmss")
		}
	case "val-override-timestamp":
		seconds, fault := strconv.ParseInt(setting.Value, 10, 64)
		if date = time.Unix(seconds, 0); fault != nil {
			err = errors.New("want seconds since 1970")
		}
	default:
		return s.unknownSetting(setting)
	}
	if err != nil {
		return s.scenario.ErrorAt(setting.Line, fmt.Errorf("%s: %w", setting.Key, err))
	}
	if !date.IsZero() {
		config.Date = func() time.Time { return date }
	}
	return nil
}

func (s *stub) serve(query *memnet.Query) {
	step := int(s.step.Load())
	reply, ok := s.scenario.MockReply(step, query.Message)
	if !ok {
		s.note(fmt.Sprintf("step %d: no mock answers %s", step, rrtext.Question(query.Questions[0])))
		reply = query.Response(wire.RCodeServFail)
	}
	query.Reply(reply)
}

func (s *stub) serveTruncated(query *memnet.Query) {
	if query.Conn.Stream {
		s.serve(query)
	} else {
		query.Reply(memnet.Truncate(query.Response(wire.RCodeNoError)))
	}
}

func (s *stub) send(step rpl.Step, query *wire.Message) error {
	if !step.Key.IsRoot() {
		return errors.New("KEY is only for the server family")
	}
	s.step.Store(int64(step.Number))
	s.reply, s.err = s.exchange(context.Background(), query)
	return nil
}

func (s *stub) receive(*rpl.Entry) (*wire.Message, error) {
	reply, err := s.reply, s.err
	s.reply, s.err = nil, errors.New("the resolver gives one message for each query")
	return reply, err
}

func (s *stub) close() { s.resolver.Close() }
