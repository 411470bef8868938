package ipcserver

import (
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
)

var errIdle = errors.New("the request needs an operation to be running")

// client is one connection.
type client struct {
	server *Server
	conn   net.Conn
	user   *user
	pid    int
	// busy is set once a lasting operation has started. Only the reader changes it.
	busy    bool
	writing sync.WaitGroup

	// The rest belongs to the loop.
	owner      discovery.Owner
	operations map[ipc.Context][]*operation
	// first is the operation that made the socket busy.
	first *operation
	// records are those registered on the socket itself. It is nil unless the socket was opened for sharing.
	records recordTable
	queue   queue
	direct  *directWriter
	ended   bool
}

func newClient(s *Server, conn net.Conn, u *user, pid int) *client {
	c := &client{server: s, conn: conn, user: u, pid: pid, owner: s.stack.NewOwner(), operations: map[ipc.Context][]*operation{}}
	c.direct, c.queue.flush = newDirectWriter(conn), c.flush
	return c
}

func (c *client) serve() {
	err := c.readRequests()
	c.server.loop.Do(func() {
		if err != nil && !c.ended {
			c.server.complain("dropping a client", slog.Int64("uid", int64(c.user.id)), slog.Any("error", err))
		}
		c.end()
	})
	c.writing.Wait()
	c.conn.Close()
	c.server.loop.Do(func() { c.server.forget(c) })
}

// end stops all that the client started. What is already queued gets a moment to be sent.
func (c *client) end() {
	if c.ended {
		return
	}
	c.ended = true
	for context := range c.operations {
		c.cancel(context)
	}
	c.records.stopAll()
	// A deadline fails only on a socket that is closed already.
	_ = c.conn.SetReadDeadline(time.Now())
	_ = c.conn.SetWriteDeadline(time.Now().Add(lastWriteTime))
}

// readRequests returns nil when the connection ends, and otherwise the client's fault.
func (c *client) readRequests() error {
	const usualRequest = 1024
	in, pending := newReceiver(c.conn), make([]byte, 0, usualRequest)
	for {
		n, passed, readErr := in.receive(pending[len(pending):cap(pending)])
		rest, need, err := c.handleWhole(pending[:len(pending)+n], passed)
		passed.close()
		if err != nil || readErr != nil {
			return err
		}
		pending = append(pending[:0], rest...)
		pending = slices.Grow(pending, need-len(pending))
	}
}

// handleWhole handles each whole request, and returns what is left and the
// size that it must reach. A descriptor belongs to the last byte read.
func (c *client) handleWhole(pending []byte, passed descriptor) (rest []byte, need int, err error) {
	for len(pending) >= ipc.HeaderSize {
		header, size, err := ipc.ParseHeader(pending)
		if size += ipc.HeaderSize; err != nil || len(pending) < size {
			return pending, size, err
		}
		attached := noDescriptor
		if len(pending) == size {
			attached = passed
		}
		if err := c.handle(header, pending[ipc.HeaderSize:size], attached); err != nil {
			return nil, 0, err
		}
		pending = pending[size:]
	}
	return pending, ipc.HeaderSize, nil
}

func (c *client) handle(header ipc.Header, body []byte, passed descriptor) error {
	prefix := ipc.NoPrefix
	if c.busy && header.TakesPrefix() {
		prefix = prefixFor(c.conn)
	}
	r, fault := ipc.ParseRequest(header, prefix, body)
	if errors.Is(fault, ipc.ErrFraming) {
		return fault
	}
	if !c.busy && slices.Contains(needBusySocket, r.Op) {
		return errIdle
	}
	if fault == nil && c.wantsReport(&r) {
		return c.sendReport(r.Property == ipc.PropertyFullStatus)
	}
	separate, err := c.openStatus(&r, passed)
	if err != nil {
		return err
	}
	if separate != nil {
		defer separate.Close()
	}

	c.server.loop.Do(func() {
		code := ipc.BadParam
		switch {
		case c.ended || c.server.closing:
			code = ipc.ServiceNotRunning
		case fault == nil:
			code = c.perform(&r)
		}
		// This is inside the step, so the status goes before any reply.
		c.sendStatus(&r, code, separate)
	})
	return nil
}

var needBusySocket = []ipc.Op{ipc.OpRegisterRecord, ipc.OpRemoveRecord, ipc.OpAddRecord, ipc.OpUpdateRecord, ipc.OpCancel}
