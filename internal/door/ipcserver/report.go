package ipcserver

import (
	"encoding/json"
	"net"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/status"
)

// reportTime is how long a client may take to read a report.
const reportTime = 30 * time.Second

func (c *client) process() status.Process {
	if c.user.id == unknownUser {
		return status.Process{}
	}
	return status.Process{PID: c.pid, UID: new(int64(c.user.id))}
}

// Report is a [status.Source].
func (s *Server) Report(census *status.Census) {
	for c := range s.clients {
		visit := census.Client(status.Origin{Door: status.DoorSocket, Process: c.process()})
		for _, operations := range c.operations {
			describe(operations, visit)
		}
		for _, records := range c.records {
			describe(records, visit)
		}
	}
}

func describe(operations []*operation, visit func(discovery.Activity)) {
	for _, op := range operations {
		discovery.Operations(op.parts).Describe(visit)
	}
}

// wantsReport is false on a busy socket, where the property is as unknown as it is to Apple's daemon.
func (c *client) wantsReport(r *ipc.Request) bool {
	return r.Op == ipc.OpGetProperty && !c.busy && c.server.Status != nil &&
		(r.Property == ipc.PropertyStatus || r.Property == ipc.PropertyFullStatus)
}

// sendReport writes around the queue, since a report may be larger than that allows.
// Its memory is bounded all the same, because each user gets one report at a time.
func (c *client) sendReport(all bool) error {
	c.user.reporting.Lock()
	defer c.user.reporting.Unlock()
	c.writing.Wait() // only this goroutine queues anything for an idle socket
	open := false
	c.server.loop.Do(func() {
		if open = !c.ended; open {
			_ = c.conn.SetWriteDeadline(time.Now().Add(reportTime)) // the write will fail if this did
		}
	})
	if !open {
		return nil
	}
	value, err := json.Marshal(c.server.Status(status.Request{Viewer: c.process(), All: all}))
	if err == nil {
		_, err = (&net.Buffers{ipc.AppendPropertySize(nil, len(value)), value}).WriteTo(c.conn)
	}
	return err
}
