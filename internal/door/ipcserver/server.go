// Package ipcserver serves mDNSResponder's client protocol from a discovery stack.
//
// Each connection has a goroutine that reads, and one that writes while the
// client lags. All else happens on the stack's loop and never blocks.
package ipcserver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/peercred"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/wire"
)

// Limits bounds what clients can hold. A zero field means its default.
type Limits struct {
	OperationsPerUser  int
	ConnectionsPerUser int
	// QueuedBytes is the most replies waiting for one client. One user's clients together get four times that.
	QueuedBytes int
}

// The default limits.
const (
	DefaultOperationsPerUser  = 200_000
	DefaultConnectionsPerUser = 2_000
	DefaultQueuedBytes        = 16 << 20

	queuesPerUser = 4
)

// Server is the door for programs that use libdns_sd.
type Server struct {
	// Status makes the daemon's report. Without it there is none. It is set before the first client comes.
	Status func(status.Request) *status.Report

	stack *discovery.Stack
	loop  *loop.Loop
	log   *slog.Logger
	tasks sync.WaitGroup

	// The rest belongs to the loop.
	limits     Limits
	users      map[userID]*user
	clients    map[*client]bool
	listeners  []net.Listener
	stamps     map[wire.Key][]*stamp
	complaints loop.Throttle
	closing    bool
}

// userID comes from a socket's peer credentials.
type userID int64

// unknownUser stands for all the clients whose socket has no credentials.
const unknownUser userID = -1

// user is what one user's clients hold between them.
type user struct {
	id                              userID
	connections, operations, queued int
	// reporting is held, off the loop, while a report is made and written.
	reporting *sync.Mutex
}

func peerOf(conn net.Conn) (id userID, pid int) {
	if peer, known := peercred.Of(conn); known {
		return userID(peer.UID), peer.PID
	}
	return unknownUser, 0
}

// New returns a server with no listeners. It must be closed before the stack is.
func New(stack *discovery.Stack, log *slog.Logger) *Server {
	s := &Server{
		stack: stack, loop: stack.Loop(), log: log,
		users: map[userID]*user{}, clients: map[*client]bool{}, stamps: map[wire.Key][]*stamp{},
	}
	s.SetLimits(Limits{})
	return s
}

// SetLimits applies to later requests. It harms nothing that is running.
func (s *Server) SetLimits(limits Limits) {
	s.loop.Do(func() {
		s.limits = Limits{
			cmp.Or(limits.OperationsPerUser, DefaultOperationsPerUser),
			cmp.Or(limits.ConnectionsPerUser, DefaultConnectionsPerUser),
			cmp.Or(limits.QueuedBytes, DefaultQueuedBytes),
		}
	})
}

// Serve accepts clients in the background, until Close closes the listener.
func (s *Server) Serve(listener net.Listener) {
	s.loop.Do(func() { s.listeners = append(s.listeners, listener) })
	s.tasks.Go(func() {
		for {
			conn, err := listener.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil: // most likely out of descriptors, which may pass
				s.loop.Do(func() { s.complain("cannot accept a client", slog.Any("error", err)) })
				time.Sleep(100 * time.Millisecond)
			default:
				s.ServeConn(conn)
			}
		}
	})
}

// ServeConn serves one client in the background.
func (s *Server) ServeConn(conn net.Conn) {
	id, pid := peerOf(conn)
	admitted := false
	s.loop.Do(func() {
		u := cmp.Or(s.users[id], &user{id: id, reporting: new(sync.Mutex)})
		if u.connections >= s.limits.ConnectionsPerUser {
			s.complainOfLimit("connections_per_user", u)
			return
		}
		if admitted = !s.closing; admitted {
			c := newClient(s, conn, u, pid)
			s.users[id], s.clients[c] = u, true
			u.connections++
			s.tasks.Go(c.serve)
		}
	})
	if !admitted {
		conn.Close()
	}
}

// Close stops listening, and ends every client and all that it started.
func (s *Server) Close() error {
	var err error
	s.loop.Do(func() {
		s.closing = true
		for _, listener := range s.listeners {
			err = errors.Join(err, listener.Close())
		}
		s.listeners = nil
		for c := range s.clients {
			c.end()
		}
	})
	s.tasks.Wait()
	return err
}

func (s *Server) forget(c *client) {
	delete(s.clients, c)
	if c.user.connections--; c.user.connections == 0 {
		delete(s.users, c.user.id)
	}
}

func (s *Server) complainOfLimit(limit string, u *user) {
	s.stack.NoteLimit(limit)
	s.complain("a client has reached a limit", slog.String("limit", limit), slog.Int64("uid", int64(u.id)))
}

func (s *Server) complain(message string, attrs ...slog.Attr) {
	if s.complaints.Allow(s.loop.Now(), 10, time.Minute) {
		s.log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
	}
}
