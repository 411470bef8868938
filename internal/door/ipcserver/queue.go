package ipcserver

import (
	"time"

	"github.com/hail/hail/internal/ipc"
)

const (
	// stallTime is how long a client may leave its replies unread, as with Apple's daemon.
	stallTime = 10 * time.Minute
	// lastWriteTime is how long a client that has ended may take over what was queued.
	lastWriteTime = time.Second
	// keptBuffer is the largest buffer that is worth keeping for the next batch.
	keptBuffer = 16 << 10
)

// queue is what waits to be written to a client.
type queue struct {
	bytes []byte
	spare []byte
	// lastReply is where the newest reply starts in bytes, if hasReply is set.
	lastReply int
	hasReply  bool
	// size counts the batch that is being written too.
	size int
	// busy is set while a flush is due or a goroutine is writing.
	busy bool
	// abandoned is set on the queue of a dropped client, which no longer counts against its user.
	abandoned bool
	flush     func() // made once, to save an allocation for each step
}

// enqueue drops a reply that the protocol cannot carry: an instance's name with a zero byte in it.
func (c *client) enqueue(r ipc.Reply) {
	q := &c.queue
	start := len(q.bytes)
	grown, err := r.Append(q.bytes)
	if err != nil || c.ended {
		return
	}
	if q.hasReply {
		ipc.SetMoreComing(grown[q.lastReply:])
	}
	q.bytes, q.lastReply, q.hasReply = grown, start, true
	c.queued(len(grown) - start)
}

func (c *client) enqueueStatus(status []byte) {
	c.queue.bytes = append(c.queue.bytes, status...)
	c.queued(len(status))
}

func (c *client) queued(size int) {
	s, q := c.server, &c.queue
	c.account(size)
	if !q.busy {
		q.busy = true
		s.loop.Finally(q.flush)
	}
	// A client that has had no chance to read one large burst is not yet at fault.
	if unread := q.size - len(q.bytes); unread > 0 && len(q.bytes) > s.limits.QueuedBytes {
		c.drop()
	} else if c.user.queued/queuesPerUser > s.limits.QueuedBytes {
		s.dropLongestQueue(c.user)
	}
}

// dropLongestQueue spares the user's other clients, whichever was the last to get a reply.
func (s *Server) dropLongestQueue(u *user) {
	var longest *client
	for c := range s.clients {
		if c.user == u && !c.queue.abandoned && (longest == nil || c.queue.size > longest.queue.size) {
			longest = c
		}
	}
	longest.drop()
}

func (c *client) drop() {
	c.server.complainOfLimit("client_queue_bytes", c.user)
	c.discardQueue()
	if q := &c.queue; !q.abandoned { // its last write is about to end
		c.user.queued, q.abandoned = c.user.queued-q.size, true
	}
	c.end()
}

func (c *client) account(size int) {
	if c.queue.size += size; !c.queue.abandoned {
		c.user.queued += size
	}
}

func (c *client) discardQueue() {
	c.account(-len(c.queue.bytes))
	c.queue.bytes, c.queue.hasReply = nil, false
}

// flush ends a step with one write of all that it produced for the client.
// Only what the socket will not take at once is left to a goroutine.
func (c *client) flush() {
	q := &c.queue
	written := c.direct.write(q.bytes)
	c.account(-written)
	q.hasReply = q.hasReply && written == 0
	switch q.busy = written < len(q.bytes); {
	case q.busy:
		q.bytes = q.bytes[written:]
		c.writing.Go(c.write)
	case cap(q.bytes) > keptBuffer:
		q.bytes = nil
	default:
		q.bytes = q.bytes[:0]
	}
}

// write takes each batch in a step of its own, so a batch holds all that the step before it produced.
func (c *client) write() {
	var batch []byte
	var err error
	for c.server.loop.Do(func() { batch = c.nextBatch(batch, err) }) && len(batch) > 0 {
		_, err = c.conn.Write(batch)
	}
}

func (c *client) nextBatch(written []byte, failure error) []byte {
	q := &c.queue
	if c.account(-len(written)); written != nil && cap(written) <= keptBuffer {
		q.spare = written[:0]
	}
	if failure != nil {
		c.discardQueue()
		c.end()
	}
	if q.busy = len(q.bytes) > 0; !q.busy {
		return nil
	}
	if !c.ended {
		_ = c.conn.SetWriteDeadline(time.Now().Add(stallTime)) // the write will fail if this did
	}
	batch := q.bytes
	q.bytes, q.spare, q.hasReply = q.spare, nil, false
	return batch
}
