package ipcclient

import (
	"context"
	"errors"

	"github.com/hail/hail/internal/ipc"
)

// longQueue is how many calls must be waiting before it is worth asking whether they can be pipelined.
const longQueue = 64

// call makes its request only when its turn comes, so that it has the latest data.
type call struct {
	request func() ipc.Request
	refused func(error)
}

// callQueue is what waits to be asked of the daemon.
type callQueue struct {
	// urgent calls go first, because someone is timing them.
	urgent, ordinary []call
}

func (q *callQueue) size() int { return len(q.urgent) + len(q.ordinary) }

func (q *callQueue) pop() call {
	from := &q.ordinary
	if len(q.urgent) > 0 {
		from = &q.urgent
	}
	next := (*from)[0]
	(*from)[0], *from = call{}, (*from)[1:]
	return next
}

func (c *Client) enqueue(next call) { c.enqueueIn(&c.calls.ordinary, next) }

// enqueueIn drops the call while there is no connection, since the next one starts afresh.
func (c *Client) enqueueIn(queue *[]call, next call) {
	if !c.connected {
		return
	}
	*queue = append(*queue, next)
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// send makes a request whose refusal would leave nothing to do.
func (c *Client) send(r ipc.Request) {
	c.enqueue(call{func() ipc.Request { return r }, func(error) {}})
}

func (c *Client) makeCalls(ctx context.Context, conn *Conn) error {
	asked, pipelining := false, false
	for {
		var next call
		var request ipc.Request
		waiting := 0
		c.loop.Do(func() {
			if waiting = c.calls.size(); waiting > 0 {
				next = c.calls.pop()
				request = next.request()
			}
		})
		if waiting == 0 {
			select {
			case <-ctx.Done():
				return nil
			case <-c.wake:
				continue
			}
		}
		if request.Op == ipc.OpQuery {
			if waiting >= longQueue && !asked {
				asked, pipelining = true, c.canPipeline(ctx)
			}
			if pipelining {
				request.Options |= ipc.NoStatus
			}
		}
		err := conn.Call(ctx, request)
		if code, refused := errors.AsType[ipc.Code](err); refused && code != ipc.ServiceNotRunning {
			c.loop.Do(func() { next.refused(explain(code)) })
		} else if err != nil {
			return err
		}
	}
}

// canPipeline reports whether the daemon is known to take requests with no
// status. Some of Apple's would misread one, and their versions do not say which.
func (c *Client) canPipeline(ctx context.Context) bool {
	conn, err := c.dial(ctx)
	if err != nil {
		return false
	}
	defer conn.Close()
	_, err = conn.Property(ctx, ipc.PropertyPipelining)
	return err == nil
}
