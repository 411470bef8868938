// Package dig asks one DNS question and prints the reply as BIND's dig does.
package dig

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

const defaultTimeout = 5 * time.Second

// ErrNegative ends a run whose printed reply has an error code, such as NXDOMAIN.
var ErrNegative = errors.New("the reply has an error code")

// World is what a run touches.
type World struct {
	Stdout, Stderr io.Writer
	// Resolver says where resolv.conf is, how to dial, and what the anchors are.
	Resolver resolver.Config
	// Link opens a socket on each of the named interfaces, or on all. It is usually [OpenLink].
	Link func(interfaces []string) (Link, error)
}

type run struct {
	*Options
	World
	printer *printer
	// system follows resolv.conf, and chosen asks the servers that the question goes to.
	system, chosen *resolver.Resolver
}

// Run asks and prints.
func Run(ctx context.Context, o *Options, world World) error {
	r := &run{Options: o, World: world, printer: newPrinter(o, world.Stdout), system: resolver.New(world.Resolver)}
	defer r.system.Close()
	if o.server == "" && r.system.IsMulticast(o.question.Name) {
		return cmp.Or(r.askLink(ctx), r.printer.err)
	}
	config, err := r.configure(ctx)
	if err != nil {
		return err
	}
	r.chosen = resolver.New(config)
	defer r.chosen.Close()
	r.printer.banner(len(config.Servers))
	if o.isTransfer() {
		return cmp.Or(r.transfer(ctx, config.Servers), r.printer.err)
	}

	names := []wire.Name{o.question.Name}
	if o.search && o.relative && !r.system.IsMulticast(o.question.Name) {
		names = r.system.SearchList(o.question.Name)
	}
	var got response
	for _, name := range names {
		if got, err = r.ask(ctx, config.Servers, r.query(name)); err != nil {
			return err
		}
		if got.RCode() != wire.RCodeNXDomain {
			break
		}
	}
	return cmp.Or(r.report(ctx, got), r.printer.err)
}

func (r *run) configure(ctx context.Context) (resolver.Config, error) {
	config := r.Resolver
	config.Timeout, config.Attempts = cmp.Or(r.timeout, defaultTimeout), r.tries
	if r.server != "" {
		config.UnicastSuffixes = []wire.Name{{}}
	}
	for _, file := range r.anchorFiles {
		anchors, err := dnssec.ReadAnchors(file)
		if err != nil {
			return config, err
		}
		config.Anchors = slices.Concat(config.Anchors, anchors)
	}
	var err error
	// Like dig, +tls alone encrypts without asking who is there. RFC 7858 §4.1.
	if config.TLS = (&tls.Config{InsecureSkipVerify: !r.checkTLS}); r.tlsCA != "" {
		if config.TLS, err = transport.Trusting(r.tlsCA); err != nil {
			return config, err
		}
	}
	config.Servers, err = r.servers(ctx)
	return config, err
}

func (r *run) servers(ctx context.Context) (servers []transport.Server, err error) {
	candidates := r.system.Settings().Servers
	if server, notAddress := transport.ParseServer(r.server); notAddress == nil {
		candidates = []transport.Server{server}
	} else if r.server != "" {
		if candidates, err = r.findServer(ctx); err != nil {
			return nil, fmt.Errorf("cannot find the server %q: %w", r.server, err)
		}
	}
	for _, server := range candidates {
		port := server.Addr.Port()
		if r.tls && port == server.Protocol.Port() {
			port = transport.TLS.Port()
		}
		server.Addr = netip.AddrPortFrom(server.Addr.Addr(), cmp.Or(r.port, port))
		if server.Protocol = max(server.Protocol, r.protocol()); server.Protocol == transport.TLS {
			server.Name = cmp.Or(r.tlsName, server.Name)
		}
		if r.allows(server.Addr.Addr()) {
			servers = append(servers, server)
		}
	}
	if servers == nil {
		return nil, errors.New("there is no server to ask with these options")
	}
	return servers, nil
}

func (o *Options) allows(addr netip.Addr) bool {
	return o.family == 0 || addr.Unmap().Is4() == (o.family == 4)
}

// findServer looks up an @server that is a name.
func (r *run) findServer(ctx context.Context) (servers []transport.Server, err error) {
	name, err := wire.ParseName(r.server)
	if err != nil {
		return nil, err
	}
	for _, kind := range []wire.Type{wire.TypeA, wire.TypeAAAA} {
		answer, fault := r.system.Lookup(ctx, resolver.Question{Name: name, Type: kind, Class: wire.ClassIN, Relative: !strings.HasSuffix(r.server, ".")})
		if err = fault; err != nil {
			break
		}
		for _, record := range answer.Records {
			addr, _ := record.Addr()
			server := transport.Server{Addr: netip.AddrPortFrom(addr, transport.UDP.Port())}
			if r.tls {
				server.Name = strings.TrimSuffix(r.server, ".")
			}
			servers = append(servers, server)
		}
	}
	if servers == nil {
		return nil, cmp.Or(err, errors.New("it has no address"))
	}
	return servers, nil
}

func (r *run) query(name wire.Name) *wire.Message {
	query := &wire.Message{Questions: []wire.Question{{Name: name, Type: r.question.Type, Class: r.question.Class}}}
	for flag, on := range map[wire.Flags]bool{wire.FlagRD: r.recurse && !r.isTransfer(), wire.FlagAD: r.ad, wire.FlagCD: r.cd || r.validate} {
		if on {
			query.Flags |= flag
		}
	}
	if r.question.Type == wire.TypeIXFR { // RFC 1995 §3
		query.Authority = []wire.Record{{Name: name, Type: wire.TypeSOA, Class: r.question.Class, Data: wire.SOA{Serial: r.serial}.Data()}}
	}
	if r.edns {
		query.SetEDNS(wire.EDNS{UDPSize: r.bufferSize, DO: r.dnssec || r.validate})
	}
	return query
}

func (r *run) request(server transport.Server, query wire.Message) transport.Request {
	if edns, _ := query.EDNS(); r.keepalive && server.Protocol != transport.UDP { // RFC 7828 §3.2.1
		edns.Options = edns.Options.With(wire.OptionKeepalive, "")
		query.SetEDNS(edns)
	}
	return transport.Request{Server: server, Message: &query, Key: r.key, Timeout: cmp.Or(r.timeout, defaultTimeout)}
}

// response is a reply and what is known about it.
type response struct {
	*transport.Reply
	took     time.Duration
	security dnssec.Result
}

// ask shows what the first server to reply says, even if that is an error code.
func (r *run) ask(ctx context.Context, servers []transport.Server, query *wire.Message) (response, error) {
	for range r.tries {
		for _, server := range servers {
			start := time.Now()
			reply, err := r.chosen.Client().Once(ctx, r.request(server, *query))
			if err == nil && reply.Flags.Has(wire.FlagTC) && server.Protocol == transport.UDP && !r.ignoreTruncation {
				r.printer.comment(";; Truncated, retrying in TCP mode.")
				server.Protocol = transport.TCP
				reply, err = r.chosen.Client().Once(ctx, r.request(server, *query))
			}
			if err == nil || ctx.Err() != nil || errors.Is(err, transport.ErrSignature) {
				return response{Reply: reply, took: time.Since(start)}, err
			}
			r.complain(server, err)
		}
	}
	return response{}, errUnreachable
}

var errUnreachable = errors.New("no servers could be reached")

func (r *run) complain(server transport.Server, err error) {
	writeLine(r.Stderr, fmt.Sprintf(";; communications error to %s: %v", hashed(server.Addr), err))
}

func (r *run) report(ctx context.Context, got response) error {
	if r.validate {
		_, got.security = r.chosen.Validate(ctx, got.Message)
	}
	r.printer.response(got)
	switch {
	case got.security.Rejected():
		return fmt.Errorf("DNSSEC: %s", verdictText(got.security))
	case got.RCode() != wire.RCodeNoError:
		return ErrNegative
	case r.validate && got.security.Verdict != dnssec.Secure && !r.json && (r.short || !r.show.comments):
		writeLine(r.Stderr, ";; DNSSEC: "+verdictText(got.security))
	}
	return nil
}

// transfer prints each message as it comes, so that a zone of any size fits.
func (r *run) transfer(ctx context.Context, servers []transport.Server) error {
	for _, server := range servers {
		var total transferSize
		start := time.Now()
		for reply, err := range r.chosen.Client().Send(ctx, r.request(server, *r.query(r.question.Name))) {
			if err != nil && total.messages == 0 && !errors.Is(err, transport.ErrSignature) {
				r.complain(server, err)
				break
			}
			if err == nil {
				err = checkTransfer(reply, total.messages == 0)
			}
			if err = cmp.Or(err, r.printer.err); err != nil {
				r.printer.comment("; Transfer failed.")
				return fmt.Errorf("the transfer failed: %w", err)
			}
			total = transferSize{total.records + len(reply.Answers), total.messages + 1, total.bytes + reply.Size}
			r.printer.transferred(response{Reply: reply, took: time.Since(start)})
		}
		if total.messages > 0 {
			r.printer.stats(server, time.Since(start), total.String())
			return nil
		}
	}
	return errUnreachable
}

func checkTransfer(reply *transport.Reply, first bool) error {
	switch {
	case reply.RCode() != wire.RCodeNoError:
		return resolver.RCodeError(reply.RCode())
	case first && (len(reply.Answers) == 0 || reply.Answers[0].Type != wire.TypeSOA):
		return errors.New("it does not start with an SOA record")
	}
	return nil
}

type transferSize struct{ records, messages, bytes int }

func (t transferSize) String() string {
	return fmt.Sprintf(";; XFR size: %d records (messages %d, bytes %d)", t.records, t.messages, t.bytes)
}
