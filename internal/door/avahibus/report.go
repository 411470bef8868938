package avahibus

import "github.com/hail/hail/internal/status"

// Report is a [status.Source].
func (d *Door) Report(census *status.Census) {
	if d.conn == nil {
		return
	}
	for _, cl := range d.conn.clients {
		visit := census.Client(status.Origin{Door: status.DoorAvahiBus, Process: status.Process{PID: cl.pid, UID: new(int64(cl.credentials.User))}})
		for o := range cl.owned {
			o.parts.Describe(visit)
		}
	}
}
