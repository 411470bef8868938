package ipcserver

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/ipc"
)

// audit recounts what each user holds.
func (s *Server) audit() error {
	counted := map[*user]user{}
	for c := range s.clients {
		u, held := counted[c.user], c.records.running()
		for _, operations := range c.operations {
			for _, op := range operations {
				held += 1 + op.records.running()
			}
		}
		if c.ended && held > 0 || !c.ended && c.queue.size/queuesPerUser > s.limits.QueuedBytes {
			return fmt.Errorf("a client (ended: %t) has %d operations and %d bytes queued", c.ended, held, c.queue.size)
		}
		if !c.queue.abandoned {
			u.queued += c.queue.size
		}
		counted[c.user] = user{c.user.id, u.connections + 1, u.operations + held, u.queued, c.user.reporting}
	}
	for _, u := range s.users {
		if *u != counted[u] || u.operations > s.limits.OperationsPerUser {
			return fmt.Errorf("a user is charged %+v and holds %+v", *u, counted[u])
		}
	}
	for _, stamps := range s.stamps {
		for _, held := range stamps {
			if held.op.stopped {
				return errors.New("a stamp outlives its operation")
			}
		}
	}
	return nil
}

func (t recordTable) running() (count int) {
	for _, records := range t {
		count += len(records)
	}
	return count
}

// scriptedClient checks all that the daemon writes to it.
type scriptedClient struct {
	t    *testing.T
	conn net.Conn
	// started holds the contexts that may get replies.
	started map[ipc.Context]bool
	// A stalled client does not read. A confused one has stalled or sent
	// damaged bytes, and no longer knows what the daemon owes it.
	busy, closed, stalled, confused bool

	unread   []byte
	statuses []ipc.Code
	last     ipc.Reply
}

// pipeTime is how long to wait on a pipe whose other end would be ready at once if it were ready at all.
const pipeTime = time.Microsecond

func (c *scriptedClient) hangUp() {
	c.closed = true
	c.conn.Close()
}

func (c *scriptedClient) write(message []byte) {
	if _, err := c.conn.Write(message); err != nil {
		c.hangUp()
	}
	synctest.Wait()
}

func (c *scriptedClient) send(r ipc.Request) {
	message, err := r.Append(nil)
	if err != nil {
		c.t.Fatal(err)
	}
	c.drain()
	c.statuses, c.started[r.Context] = nil, true
	c.write(message)
	c.drain()
	if r.Op == ipc.OpCancel {
		delete(c.started, r.Context)
	}
	if r.TakesPrefix() && len(c.statuses) == 0 && !c.closed && !c.confused {
		c.t.Fatalf("no status came for %+v", r)
	}
	_, lasts := lasting[r.Op]
	accepted := len(c.statuses) > 0 && c.statuses[0] == ipc.OK
	c.busy = c.busy || accepted && (lasts || r.Op == ipc.OpConnection || r.Op == ipc.OpDelegate)
}

func (c *scriptedClient) drain() {
	if c.confused = c.confused || c.stalled; c.stalled {
		return
	}
	for buffer := make([]byte, 4096); !c.closed; {
		_ = c.conn.SetReadDeadline(time.Now().Add(pipeTime)) // the read will fail if this did
		n, err := c.conn.Read(buffer)
		c.unread = append(c.unread, buffer[:n]...)
		for c.takeMessage() {
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			if len(c.unread) > 0 {
				c.t.Fatalf("the daemon stopped within a message: %q", c.unread)
			}
			return
		}
		if err != nil {
			c.hangUp()
		}
	}
}

// takeMessage tells a reply from a status by its first word, since no status is 1.
func (c *scriptedClient) takeMessage() bool {
	if len(c.unread) < ipc.StatusSize {
		return false
	}
	if first := ipc.Code(binary.BigEndian.Uint32(c.unread)); first != 1 {
		c.statuses, c.unread = append(c.statuses, first), c.unread[ipc.StatusSize:]
		return true
	}
	if len(c.unread) < ipc.HeaderSize {
		return false
	}
	header, size, err := ipc.ParseHeader(c.unread)
	if size += ipc.HeaderSize; len(c.unread) < size {
		return false
	}
	if err == nil {
		c.last, err = ipc.ParseReply(header, c.unread[ipc.HeaderSize:size])
	}
	if err != nil {
		c.t.Fatalf("the daemon wrote %q: %v", c.unread, err)
	}
	// A record is ended by its index, and not by a cancellation.
	if !c.started[header.Context] && header.Op != ipc.ReplyRecordRegistered && !c.confused {
		c.t.Fatalf("a reply came for a context that was cancelled or never used: %+v", c.last)
	}
	c.unread = c.unread[size:]
	return true
}
