package ipcclient

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/schedule"
)

const (
	firstRedial = 50 * time.Millisecond
	lastRedial  = time.Second
	// maxBatch bounds the replies that are handled in one step.
	maxBatch = 4096
)

// Dialer opens a socket to the daemon.
type Dialer func(context.Context) (*Conn, error)

// Client is a [discovery.Backend] on one shared connection. When that breaks
// it connects again and starts everything afresh, and its observers hear only
// of what really changed meanwhile.
type Client struct {
	// Interfaces lists the system's. It may be replaced before the first operation.
	Interfaces func() ([]net.Interface, error)

	loop  *loop.Loop
	dial  Dialer
	log   *slog.Logger
	stop  context.CancelFunc
	tasks sync.WaitGroup
	wake  chan struct{}

	// The rest belongs to the loop.
	operations map[operationID]operation
	lastID     operationID
	calls      callQueue
	connected  bool
	// resync runs after a reconnection, until what is still true has been heard again.
	resync schedule.Timer

	interfaceNames map[int]string
	namesRead      schedule.Instant
}

// operationID is an operation's context, and its record index too.
type operationID uint64

func (id operationID) header(op ipc.Op) ipc.Header {
	h := ipc.Header{Op: op}
	binary.LittleEndian.PutUint64(h.Context[:], uint64(id))
	return h
}

type operation interface {
	// start asks the daemon for the operation, on each new connection.
	start()
	heed(ipc.Reply)
	refused(error)
}

// Connect fails if no daemon is listening now. The context bounds only that first connection.
func Connect(ctx context.Context, dial Dialer, log *slog.Logger) (*Client, error) {
	c := &Client{
		Interfaces: net.Interfaces, loop: loop.New(), dial: dial, log: log, wake: make(chan struct{}, 1),
		operations: map[operationID]operation{}, connected: true, namesRead: schedule.LongAgo,
	}
	c.resync.Func = c.finishResync
	conn, err := c.open(ctx)
	if err != nil {
		return nil, err
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.tasks.Go(func() { c.run(ctx, conn) })
	return c, nil
}

// Loop implements [discovery.Backend].
func (c *Client) Loop() *loop.Loop { return c.loop }

// Close implements [discovery.Backend]. The daemon says the goodbyes.
func (c *Client) Close() error {
	c.stop()
	c.tasks.Wait()
	c.loop.Stop()
	return nil
}

// InterfaceName implements [discovery.Backend].
func (c *Client) InterfaceName(index int) string {
	age := c.loop.Now().Sub(c.namesRead)
	if index > 0 && (age > time.Minute || age > 100*time.Millisecond && c.interfaceNames[index] == "") {
		c.namesRead, c.interfaceNames = c.loop.Now(), map[int]string{}
		all, _ := c.Interfaces() // without them, callers fall back on the index
		for _, ifi := range all {
			c.interfaceNames[ifi.Index] = ifi.Name
		}
	}
	return c.interfaceNames[index]
}

func (c *Client) open(ctx context.Context) (*Conn, error) {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	if err := conn.Call(ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpConnection}}); err != nil {
		conn.Close()
		return nil, fmt.Errorf("the daemon did not take the connection: %w", err)
	}
	return conn, nil
}

func (c *Client) run(ctx context.Context, conn *Conn) {
	for conn != nil {
		err := c.converse(ctx, conn)
		if ctx.Err() != nil {
			return
		}
		c.log.Warn("lost the daemon; will carry on when it is back", "error", err)
		c.loop.Do(func() {
			c.connected, c.calls = false, callQueue{}
			c.loop.Cancel(&c.resync)
		})
		if conn = c.redial(ctx); conn != nil {
			c.log.Info("reconnected to the daemon")
			c.loop.Do(c.restart)
		}
	}
}

func (c *Client) redial(ctx context.Context) *Conn {
	for wait := firstRedial; ; wait = min(2*wait, lastRedial) {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		if conn, err := c.open(ctx); err == nil {
			return conn
		}
	}
}

func (c *Client) restart() {
	c.connected = true
	for _, id := range slices.Sorted(maps.Keys(c.operations)) {
		c.operations[id].start()
	}
	c.loop.After(&c.resync, resyncTime)
}

// converse returns when the connection or ctx ends.
func (c *Client) converse(ctx context.Context, conn *Conn) error {
	ctx, fail := context.WithCancelCause(ctx)
	var reader sync.WaitGroup
	reader.Go(func() { fail(c.readReplies(conn)) })
	fail(c.makeCalls(ctx, conn))
	conn.Close()
	reader.Wait()
	return context.Cause(ctx)
}

// readReplies hands over each batch in one step, as the daemon saw it in one.
func (c *Client) readReplies(conn *Conn) error {
	var batch []ipc.Reply
	for {
		reply, err := conn.Read()
		if err != nil {
			return err
		}
		if batch = append(batch, reply); reply.Flags.Has(ipc.FlagMoreComing) && len(batch) < maxBatch {
			continue
		}
		c.loop.Do(func() {
			for _, reply := range batch {
				switch op := c.operations[operationID(binary.LittleEndian.Uint64(reply.Context[:]))]; {
				case op == nil:
				case reply.Op == ipc.ReplyRefusal:
					op.refused(explain(reply.Code))
				default:
					op.heed(reply)
				}
			}
		})
		batch = batch[:0]
	}
}

// add gives op its ID and starts it.
func (c *Client) add(id *operationID, op operation) {
	c.lastID++
	*id, c.operations[c.lastID] = c.lastID, op
	op.start()
}

// remove reports whether the operation was running.
func (c *Client) remove(id operationID) bool {
	_, running := c.operations[id]
	delete(c.operations, id)
	return running
}

// explain turns a daemon's code into the kind of error that a stack would give.
func explain(code ipc.Code) error {
	switch code {
	case ipc.BadParam, ipc.Invalid:
		return discovery.Invalidf("the daemon refused the request: %w", code)
	case ipc.NameConflict:
		return fmt.Errorf("%w: %w", discovery.ErrConflict, code)
	case ipc.Refused, ipc.NoMemory:
		return fmt.Errorf("%w: the daemon's operations_per_user: %w", discovery.ErrLimit, code)
	case ipc.Transient:
		return fmt.Errorf("%w: the daemon's servers do not answer, or answer with an error: %w", discovery.ErrUnanswered, code)
	case ipc.BadKey, ipc.NotPermitted:
		return fmt.Errorf("%w; the daemon's log says why: %w", discovery.ErrRefused, code)
	case ipc.Unsupported:
		return fmt.Errorf("%w by the daemon: %w", discovery.ErrUnsupported, code)
	}
	return fmt.Errorf("the daemon answered %w", code)
}
