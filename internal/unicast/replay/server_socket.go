package replay

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

// socket is the server's end of a connection in memory, or its UDP socket. Its
// deadlines go by the virtual clock. The runner is the other end, and can tell
// when the server has nothing left to do, so no step waits for real time to pass.
type socket struct {
	clock *clock

	mu       sync.Mutex
	changed  sync.Cond
	incoming []byte
	from     netip.AddrPort // of the datagram in incoming
	outgoing [][]byte       // one for each write
	deadline time.Time
	waiting  bool // the server is in Read
	closed   bool
}

func newSocket(clock *clock) *socket {
	s := &socket{clock: clock}
	s.changed.L = &s.mu
	return s
}

// change runs f under the lock, and wakes whoever waits.
func (s *socket) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.changed.Broadcast()
}

func (s *socket) timedOut() bool { return !s.deadline.IsZero() && !s.clock.Now().Before(s.deadline) }

// deliver is how the runner sends.
func (s *socket) deliver(data []byte, from netip.AddrPort) {
	s.change(func() { s.incoming, s.from = append(s.incoming, data...), from })
}

// settle waits until the server has closed the socket, or is waiting for more with time to spare.
func (s *socket) settle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changed.Broadcast() // the clock may have moved
	for !s.closed && (!s.waiting || len(s.incoming) > 0 || s.timedOut()) {
		s.changed.Wait()
	}
}

// collect returns what the server has written, and whether it has closed the socket.
func (s *socket) collect() (writes [][]byte, closed bool) {
	s.change(func() { writes, closed, s.outgoing = s.outgoing, s.closed, nil })
	return writes, closed
}

func (s *socket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	size, err := s.Read(b)
	var from netip.AddrPort
	s.change(func() { from, s.incoming = s.from, nil })
	return size, from, err
}

func (s *socket) Read(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() { s.waiting = false }()
	for s.waiting = true; ; s.changed.Wait() {
		s.changed.Broadcast()
		switch {
		case s.closed:
			return 0, net.ErrClosed
		case s.timedOut():
			return 0, os.ErrDeadlineExceeded
		case len(s.incoming) > 0:
			size := copy(b, s.incoming)
			s.incoming = s.incoming[size:]
			return size, nil
		}
	}
}

func (s *socket) WriteToUDPAddrPort(b []byte, _ netip.AddrPort) (int, error) { return s.Write(b) }

func (s *socket) Write(b []byte) (size int, err error) {
	s.change(func() {
		if err = io.ErrClosedPipe; !s.closed {
			s.outgoing, size, err = append(s.outgoing, bytes.Clone(b)), len(b), nil
		}
	})
	return size, err
}

func (s *socket) Close() error {
	s.change(func() { s.closed = true })
	return nil
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.change(func() { s.deadline = t })
	return nil
}

func (s *socket) SetDeadline(t time.Time) error    { return s.SetReadDeadline(t) }
func (s *socket) SetWriteDeadline(time.Time) error { return nil } // writes never wait
func (s *socket) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (s *socket) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
