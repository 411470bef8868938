package replay

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

const clientPort = 50000

// serverSubject is the real server, with one client at each address that the steps name.
type serverSubject struct {
	clock    *clock
	settings *serverSettings
	zones    *authority.Authority
	server   *dnsserver.Server
	udp      *socket
	tcp      map[netip.Addr]*socket // never dialled twice, so that a close shows

	// Of the last query.
	step      rpl.Step
	socket    *socket
	signature *tsig.Session
	replies   [][]byte
}

func startServer(stage *stage) (subject, error) {
	settings, err := readServerSettings(stage)
	if err != nil {
		return nil, err
	}
	quiet := slog.New(slog.DiscardHandler)
	// The authority is never started, so it speaks to no peer.
	s := &serverSubject{
		clock: stage.clock, settings: settings, zones: authority.New(nil, quiet),
		udp: newSocket(stage.clock), tcp: map[netip.Addr]*socket{},
	}
	if err := s.zones.Configure(settings.authority); err != nil {
		return nil, err
	}
	s.server = dnsserver.New(s.zones, settings.server, quiet)
	s.server.Now = stage.clock.Now
	s.server.ServePackets(s.udp)
	return s, nil
}

func (s *serverSubject) close() {
	s.server.Close()
	s.zones.Close()
}

// settle lets the server finish all that the last query and the clock call for.
func (s *serverSubject) settle() {
	s.udp.settle()
	for _, conn := range s.tcp {
		conn.settle()
	}
	for s.server.Pending() > 0 {
		time.Sleep(time.Millisecond)
	}
}

func (s *serverSubject) send(step rpl.Step, query *wire.Message) error {
	packet, err := s.pack(step, query)
	if err != nil {
		return err
	}
	s.settle()
	from := netip.AddrPortFrom(step.From, clientPort)
	if s.step, s.socket = step, s.udp; step.Entry.Match.Has(rpl.MatchTCP) {
		if s.tcp[step.From] == nil {
			s.tcp[step.From] = newSocket(s.clock)
			s.server.ServeConn(s.tcp[step.From], from, nil)
		}
		s.socket = s.tcp[step.From]
		packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
	}
	s.socket.deliver(packet, from)
	s.settle()

	if s.replies, _ = s.socket.collect(); s.socket != s.udp {
		s.replies = unframe(bytes.Join(s.replies, nil))
	}
	return nil
}

// pack signs a query if its step has KEY. A TSIG that is written out goes as it is.
func (s *serverSubject) pack(step rpl.Step, query *wire.Message) ([]byte, error) {
	packet, ok := query.Append(nil, wire.Unicast)
	switch s.signature = nil; {
	case !ok:
		return nil, errors.New("the query is too long")
	case step.Key.Equal(testKey.Name):
		s.signature = tsig.NewSession(testKey)
		return s.signature.Sign(packet, 0, s.clock.Now()), nil
	case !step.Key.IsRoot():
		return nil, fmt.Errorf("the only key is %v, not %v", testKey.Name, step.Key)
	}
	// Verifying our own request leaves a session that can verify the reply.
	if session, err := s.settings.server.Keys.Accept(packet, query, s.clock.Now()); err == nil {
		s.signature = session
	}
	return packet, nil
}

func unframe(stream []byte) (messages [][]byte) {
	for len(stream) >= 2 {
		end := min(2+int(binary.BigEndian.Uint16(stream)), len(stream))
		messages, stream = append(messages, stream[2:end]), stream[end:]
	}
	return messages
}

func (s *serverSubject) receive(want *rpl.Entry) (*wire.Message, error) {
	if len(s.replies) == 0 {
		s.settle()
		if _, closed := s.socket.collect(); closed {
			return nil, errClosed
		}
		return nil, mismatch("reply", "a message, or a closed connection", "silence")
	}
	packet := s.replies[0]
	s.replies = s.replies[1:]
	reply, err := wire.Parse(packet, wire.Unicast)
	if err != nil {
		return nil, fmt.Errorf("the reply is malformed: %w", err)
	}
	if edns, _ := reply.EDNS(); want.Match.Has(rpl.MatchServerCookie) {
		cookie, _ := edns.Options.Find(wire.OptionCookie)
		if !s.settings.server.CookieSecrets[0].Verify(cookie, s.step.From, s.clock.Now()) {
			return nil, mismatch("cookie", "a valid server cookie", fmt.Sprintf("% x", string(cookie)))
		}
	}
	if s.signature != nil {
		err = s.checkSignature(packet, reply, want)
	}
	return reply, err
}

// checkSignature verifies the MAC over the bytes that came. Those depend on how
// names are compressed, so a MAC that is written out is not compared; the
// record's other fields are.
func (s *serverSubject) checkSignature(packet []byte, reply *wire.Message, want *rpl.Entry) error {
	if err := s.signature.Verify(packet, reply, true, s.clock.Now()); err != nil {
		return mismatch("signature", "valid", err.Error())
	}
	last := len(reply.Additional) - 1
	if !s.step.Key.IsRoot() {
		reply.Additional = reply.Additional[:last]
	} else if at := slices.IndexFunc(want.Additional, func(r wire.Record) bool { return r.Type == wire.TypeTSIG }); at >= 0 {
		expected, _ := tsig.ParseSignature(want.Additional[at].Data)
		if actual, _ := tsig.ParseSignature(reply.Additional[last].Data); len(actual.MAC) == len(expected.MAC) {
			actual.MAC = expected.MAC
			reply.Additional[last].Data = actual.Data()
		}
	}
	return nil
}
