package ipcserver

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	maxStampAge = 7 * 24 * time.Hour
	// stampTolerance allows for ages being whole seconds, and for the time between requests.
	stampTolerance = 2 * time.Second
)

// stamp says when a proxy heard of a registration and from which device, so
// that the newer of two for one name wins without a conflict.
type stamp struct {
	op      *operation
	name    wire.Key
	hostKey uint32
	made    schedule.Instant
	// superseded tells the client that a newer registration has taken over.
	superseded func()
}

// parseStamp returns nil if the request has no stamp.
func (s *Server) parseStamp(r *ipc.Request) (*stamp, error) {
	seconds, hasAge := r.Word(ipc.TLVAge)
	hostKey, hasKey := r.Word(ipc.TLVHostKey)
	switch age := time.Duration(seconds) * time.Second; {
	case !hasAge || !hasKey:
		return nil, nil
	case age > maxStampAge:
		return nil, ipc.BadParam
	default:
		return &stamp{hostKey: hostKey, made: s.loop.Now().Add(-age)}, nil
	}
}

// takeStamp refuses a registration that is older than one running, and ends those that are older than it.
func (s *Server) takeStamp(op *operation, r *ipc.Request, name wire.Name, superseded func()) error {
	next, err := s.parseStamp(r)
	if next == nil {
		return err
	}
	next.op, next.name, next.superseded = op, name.Key(), superseded
	rivals := slices.DeleteFunc(slices.Clone(s.stamps[next.name]), func(other *stamp) bool {
		return other.hostKey != next.hostKey || other.op.client.user != op.client.user
	})
	if slices.ContainsFunc(rivals, func(other *stamp) bool { return other.made.Sub(next.made) > stampTolerance }) {
		return ipc.StaleData
	}
	for _, other := range rivals {
		if next.made.Sub(other.made) > stampTolerance {
			other.op.halt()
			other.superseded()
		}
	}
	op.stamp, s.stamps[next.name] = next, append(s.stamps[next.name], next)
	return nil
}

// renewStamp reports whether an update was only of the age.
func (s *Server) renewStamp(op *operation, r *ipc.Request) (bool, error) {
	next, err := s.parseStamp(r)
	switch {
	case next == nil:
		return false, err
	case op.stamp == nil:
		return false, ipc.BadReference
	}
	op.stamp.made, op.stamp.hostKey = next.made, next.hostKey
	return true, nil
}

func (s *Server) dropStamp(op *operation) {
	if op.stamp == nil {
		return
	}
	name := op.stamp.name
	if s.stamps[name] = slices.DeleteFunc(s.stamps[name], func(other *stamp) bool { return other.op == op }); len(s.stamps[name]) == 0 {
		delete(s.stamps, name)
	}
	op.stamp = nil
}
