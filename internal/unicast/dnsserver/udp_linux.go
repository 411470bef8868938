package dnsserver

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize    = 32
	socketBuffer = 4 << 20 // the kernel caps it at net.core.rmem_max or wmem_max
)

// listenUDP opens one socket for each core, among which the kernel spreads the clients.
func (s *Server) listenUDP(at netip.AddrPort) error {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var optionErr error
		err := raw.Control(func(fd uintptr) { optionErr = setOptions(int(fd), at.Addr()) })
		return errors.Join(err, optionErr)
	}}
	for range runtime.GOMAXPROCS(0) {
		conn, err := config.ListenPacket(context.Background(), network("udp", at), at.String())
		if err != nil {
			return err
		}
		raw, _ := conn.(*net.UDPConn).SyscallConn() // it fails only once closed
		s.run(conn, newBatchLink(s, raw).serve)
	}
	return nil
}

func setOptions(fd int, ip netip.Addr) error {
	level, learnAddress, discoverMTU := unix.IPPROTO_IP, unix.IP_PKTINFO, unix.IP_MTU_DISCOVER
	if ip.Is6() {
		level, learnAddress, discoverMTU = unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, unix.IPV6_MTU_DISCOVER
	}
	// These only help. The last keeps forged ICMP from forcing fragments. RFC 9715 §3.1.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	_ = unix.SetsockoptInt(fd, level, discoverMTU, unix.IP_PMTUDISC_OMIT)

	err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	if err == nil && ip.IsUnspecified() {
		err = unix.SetsockoptInt(fd, level, learnAddress, 1)
	}
	return err
}

// mmsghdr is the kernel's. x/net's batches would allocate an address for each datagram.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// envelope is where a datagram came from and which address it was sent to, in the kernel's forms.
type envelope struct {
	peer    unix.RawSockaddrInet6 // or Inet4, which is shorter
	control struct {
		unix.Cmsghdr
		info unix.Inet6Pktinfo // or Inet4Pktinfo
		_    uint32            // pads it as CMSG_SPACE does
	}
}

func (e *envelope) client() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&e.peer.Port))[:])
	if e.peer.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&e.peer)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(e.peer.Addr), port)
}

// turnAround makes the address that was asked the reply's source (RFC 2181
// §4.1), and leaves the choice of interface to routing.
func (e *envelope) turnAround() {
	if e.peer.Family == unix.AF_INET {
		(*unix.Inet4Pktinfo)(unsafe.Pointer(&e.control.info)).Ifindex = 0
	} else if !netip.AddrFrom16(e.control.info.Addr).IsLinkLocalUnicast() {
		e.control.info.Ifindex = 0
	}
}

// describe points a header at an envelope and a packet, and leaves its lengths alone.
func (h *mmsghdr) describe(e *envelope, vector *unix.Iovec, packet []byte) {
	vector.Base = &packet[0]
	vector.SetLen(len(packet))
	h.Name, h.Control, h.Iov = (*byte)(unsafe.Pointer(&e.peer)), (*byte)(unsafe.Pointer(&e.control)), vector
	h.SetIovlen(1)
}

func (h *mmsghdr) makeRoom() {
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(int(unsafe.Sizeof(envelope{}.control)))
}

// batchLink serves a socket with one system call for many datagrams each way.
type batchLink struct {
	noTimeout
	exchange Exchange
	raw      syscall.RawConn
	current  int // the datagram in hand

	requests, replies [batchSize]mmsghdr
	vectors           [2][batchSize]unix.Iovec
	envelopes         [batchSize]envelope
	in, out           [batchSize][]byte
}

func newBatchLink(s *Server, raw syscall.RawConn) *batchLink {
	l := &batchLink{raw: raw}
	l.exchange = Exchange{server: s, Transport: UDP, link: l}
	for i := range batchSize {
		l.in[i] = make([]byte, MaxDatagram)
		l.requests[i].describe(&l.envelopes[i], &l.vectors[0][i], l.in[i])
		l.requests[i].makeRoom()
	}
	return l
}

func (l *batchLink) serve() {
	ctx := l.exchange.server.ctx
	_ = l.raw.Read(func(fd uintptr) (done bool) { // it fails when the socket is closed
		// The socket never blocks, so the scheduler need not hear of these calls.
		// But a flood never lets this goroutine park, and only a call that the
		// scheduler hears of wakes the monitor that gives others their turn.
		for call := unix.RawSyscall6; ctx.Err() == nil; call = unix.Syscall6 {
			count, _, errno := call(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&l.requests)), batchSize, 0, 0, 0)
			if errno == 0 {
				l.send(fd, l.replies[:l.answer(int(count))])
			}
			// After a short batch the queue is empty, and the next datagram wakes the poller.
			if errno == unix.EAGAIN || errno == 0 && count < batchSize {
				return false
			}
		}
		return true
	})
}

func (l *batchLink) answer(count int) (replies int) {
	x := &l.exchange
	x.Now = x.server.Now()
	for i := range count {
		request, envelope := &l.requests[i], &l.envelopes[i]
		envelope.turnAround()
		l.current, x.Client = i, envelope.client()
		if l.out[i], _ = x.answer(l.out[i][:0], l.in[i][:request.size]); len(l.out[i]) > 0 {
			l.replies[replies] = *request
			l.replies[replies].describe(envelope, &l.vectors[1][replies], l.out[i])
			replies++
		}
		request.makeRoom()
	}
	return replies
}

// send drops what the kernel will not take at once: to wait would hold up every other client.
func (l *batchLink) send(fd uintptr, replies []mmsghdr) {
	for len(replies) > 0 {
		count, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&replies[0])), uintptr(len(replies)), 0, 0, 0)
		if errno != 0 {
			count, _ = 1, l.exchange.server.sent(errno)
		}
		replies = replies[count:]
	}
}

func (l *batchLink) detach() (route, bool) {
	reply, envelope := []mmsghdr{l.requests[l.current]}, l.envelopes[l.current]
	send := func(packet []byte) error {
		reply[0].describe(&envelope, new(unix.Iovec), packet)
		return l.raw.Control(func(fd uintptr) { l.send(fd, reply) })
	}
	return route{l.exchange.server.ctx, send, func() {}}, true
}
