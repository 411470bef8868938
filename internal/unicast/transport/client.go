package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"iter"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// Client sends queries. It is safe for concurrent use, and has goroutines and
// timers only while it has a connection open.
type Client struct {
	Dial Dialer
	// TLS holds the roots to trust. If nil, those are the system's.
	TLS *tls.Config

	mu       sync.Mutex // also guards every session
	sessions map[Server]*session
}

// Exchange sends a query under a random ID, and waits for its reply until ctx
// ends. Over TCP and TLS, queries to one server share a connection.
func (c *Client) Exchange(ctx context.Context, server Server, query *wire.Message) (*Reply, error) {
	if server.Protocol != UDP {
		return c.exchangeShared(ctx, server, query)
	}
	return c.Once(ctx, Request{Server: server, Message: query})
}

// Request is a message to be sent just as it is, apart from its ID, on a connection of its own.
type Request struct {
	Server  Server
	Message *wire.Message
	// Timeout, if set, bounds the wait for each message of the reply.
	Timeout time.Duration
	// Key, if set, signs the request, and must have signed the reply. RFC 8945.
	Key *tsig.Key
}

// Once returns the first message of the reply to a request.
func (c *Client) Once(ctx context.Context, request Request) (reply *Reply, err error) {
	for reply, err = range c.Send(ctx, request) {
		break
	}
	return reply, err
}

// Send yields each message of the reply to a request. Only a zone transfer has more than one.
func (c *Client) Send(ctx context.Context, request Request) iter.Seq2[*Reply, error] {
	return func(yield func(*Reply, error) bool) {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		each := func(reply *Reply) bool { return yield(reply, nil) }
		if request.Timeout > 0 {
			timer := time.AfterFunc(request.Timeout, func() { cancel(context.DeadlineExceeded) })
			defer timer.Stop()
			each = func(reply *Reply) bool {
				timer.Stop() // a slow reader is not the server's fault
				defer timer.Reset(request.Timeout)
				return yield(reply, nil)
			}
		}
		if err := c.converse(ctx, request, each); err != nil {
			yield(nil, err)
		}
	}
}

func (c *Client) converse(ctx context.Context, request Request, each func(*Reply) bool) error {
	query := *request.Message
	query.ID = randomID()
	packet, err := pack(&query)
	if err != nil {
		return err
	}
	var signing *tsig.Session
	if request.Key != nil {
		signing = tsig.NewSession(request.Key)
		packet = signing.Sign(packet, 0, time.Now())
	}
	conn, err := c.dial(ctx, request.Server)
	if err != nil {
		return explain(ctx, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := conn.send(packet); err != nil {
		return explain(ctx, err)
	}

	var ignored error
	for transfer, first := wire.WatchTransfer(&query), true; ; {
		packet, err := conn.receive()
		if err != nil && ignored != nil {
			return fmt.Errorf("%w, after %w", explain(ctx, err), ignored)
		} else if err != nil {
			return explain(ctx, err)
		}
		reply, err := accept(request.Server, &query, packet, first)
		if errors.Is(err, errStray) && !conn.stream {
			ignored = err // anyone can send a datagram, and the real reply may yet come
			continue
		}
		if err != nil {
			return err
		}
		last := !conn.stream || transfer.Ends(reply.Message)
		if signing != nil {
			err = verify(signing, reply, packet, last)
		}
		if first = false; err != nil || !each(reply) || last {
			return err
		}
	}
}

// ErrSignature is the fault of a reply whose TSIG is missing or wrong, or that rejects ours.
var ErrSignature = errors.New("TSIG failed")

func verify(signing *tsig.Session, reply *Reply, packet []byte, last bool) error {
	if reply.Server.Protocol == UDP && reply.Flags.Has(wire.FlagTC) {
		reply.Answers, reply.Authority = nil, nil // all that it can do is send us to TCP
		return nil
	}
	if err := signing.Verify(packet, reply.Message, last, time.Now()); err != nil {
		return fmt.Errorf("%w: %v: %w", ErrSignature, reply.RCode(), err)
	}
	return nil
}

// Close ends the shared connections. The Client may still be used.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sessions {
		s.end(net.ErrClosed)
	}
}
