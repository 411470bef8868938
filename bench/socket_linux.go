package main

import (
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

const (
	mostInFlight = 128
	packetSize   = 1500
	// patience is how long a query may go unanswered before it counts as lost.
	patience = time.Second
)

// channel carries messages to a server and back, many to a system call.
type channel interface {
	send(messages [][]byte) error
	// receive appends those that have come, or none if patience runs out. They last until the next call.
	receive(messages [][]byte) ([][]byte, error)
}

// datagrams is a UDP socket. It blocks in the kernel, which costs less than Go's poller.
type datagrams struct {
	fd      uintptr
	headers [mostInFlight]struct {
		unix.Msghdr
		size uint32
	}
	vectors [mostInFlight]unix.Iovec
	peers   [mostInFlight]unix.RawSockaddrInet4
	buffers [mostInFlight][packetSize]byte
	to      unix.RawSockaddrInet4
}

func socketAddress(at netip.AddrPort) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}
}

// openSocket binds a socket on the calling host.
func (r *rig) openSocket(kind int, port uint16) (fd int) {
	r.calling.InNetwork(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, kind|unix.SOCK_CLOEXEC, 0)
		return err
	})
	r.Cleanup(func() { unix.Close(fd) })
	timeout := unix.NsecToTimeval(int64(patience))
	r.check(errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1<<20),
		unix.Bind(fd, socketAddress(netip.AddrPortFrom(r.calling.IPv4, port)))))
	return fd
}

func (r *rig) openDatagrams(port uint16, to netip.AddrPort) *datagrams {
	fd := r.openSocket(unix.SOCK_DGRAM, port)
	r.check(errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 255),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0)))
	d := &datagrams{fd: uintptr(fd), to: unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4()}}
	*(*[2]byte)(unsafe.Pointer(&d.to.Port)) = [2]byte{byte(to.Port() >> 8), byte(to.Port())}
	return d
}

func (d *datagrams) point(slot int, packet []byte, peer *unix.RawSockaddrInet4) {
	d.vectors[slot].Base = &packet[0]
	d.vectors[slot].SetLen(len(packet))
	d.headers[slot].Msghdr = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(peer)), Namelen: unix.SizeofSockaddrInet4, Iov: &d.vectors[slot], Iovlen: 1,
	}
}

func (d *datagrams) call(trap uintptr, count int, flags uintptr) (int, error) {
	for {
		done, _, errno := unix.RawSyscall6(trap, d.fd, uintptr(unsafe.Pointer(&d.headers)), uintptr(count), flags, 0, 0)
		switch errno {
		case 0:
			return int(done), nil
		case unix.EAGAIN:
			return 0, nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

func (d *datagrams) send(messages [][]byte) error {
	for slot, message := range messages {
		d.point(slot, message, &d.to)
	}
	_, err := d.call(unix.SYS_SENDMMSG, len(messages), 0) // any that did not go will count as lost
	return err
}

// read fills slots, of which the first used have changed since the last time.
func (d *datagrams) read(used int) (int, error) {
	for slot := range used {
		d.point(slot, d.buffers[slot][:], &d.peers[slot])
	}
	return d.call(unix.SYS_RECVMMSG, mostInFlight, unix.MSG_WAITFORONE)
}

func (d *datagrams) receive(messages [][]byte) ([][]byte, error) {
	count, err := d.read(mostInFlight)
	for slot := range count {
		messages = append(messages, d.buffers[slot][:d.headers[slot].size])
	}
	return messages, err
}

// echo returns each packet for the Multicast DNS group unread, which is the least that an answer can cost.
func echo() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	group := link.IPv4.Group()
	err = errors.Join(unix.Bind(fd, socketAddress(group)),
		unix.SetsockoptIPMreq(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: group.Addr().As4()}))
	fmt.Println("ready")
	for d, count := (&datagrams{fd: uintptr(fd)}), mostInFlight; err == nil; {
		if count, err = d.read(count); count > 0 {
			for slot := range count {
				d.vectors[slot].SetLen(int(d.headers[slot].size))
			}
			_, err = d.call(unix.SYS_SENDMMSG, count, 0)
		}
	}
	return err
}

// stream is a TCP connection. RFC 7766 §8.
type stream struct {
	fd        int
	out, rest []byte
	in        [1 << 16]byte
}

func (r *rig) openStream(to netip.AddrPort) *stream {
	fd := r.openSocket(unix.SOCK_STREAM, 0)
	r.check(errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1), unix.Connect(fd, socketAddress(to))))
	return &stream{fd: fd}
}

// send gives each message a write of its own, as independent queries would have.
func (s *stream) send(messages [][]byte) error {
	for _, message := range messages {
		s.out = append(append(s.out[:0], byte(len(message)>>8), byte(len(message))), message...)
		if _, err := unix.Write(s.fd, s.out); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) receive(messages [][]byte) ([][]byte, error) {
	for len(messages) == 0 {
		kept := copy(s.in[:], s.rest)
		size, err := unix.Read(s.fd, s.in[kept:])
		if s.rest = s.in[:kept+max(size, 0)]; size <= 0 && !errors.Is(err, unix.EINTR) {
			return nil, errors.Join(errors.New("the server has stopped answering over TCP"), err)
		}
		for len(s.rest) >= 2 {
			end := 2 + int(s.rest[0])<<8 + int(s.rest[1])
			if end > len(s.rest) {
				break
			}
			messages, s.rest = append(messages, s.rest[2:end]), s.rest[end:]
		}
	}
	return messages, nil
}

// sleepExactly does not round to milliseconds as Go's timers do, which would send packets in clumps.
func sleepExactly(d time.Duration) {
	if d > 0 {
		left := unix.NsecToTimespec(int64(d))
		for errors.Is(unix.Nanosleep(&left, &left), unix.EINTR) { // the rest of the time is in left
		}
	}
}
