//go:build !portable

package oslink

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

// batchSize is the most packets in one system call. The batch calls are made
// here because those of x/net allocate an address for every packet.
const batchSize = 32

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// envelope is what goes with one packet: the far address, and a control
// message that holds the near one and the interface.
type envelope struct {
	data    unix.Iovec
	control struct {
		header unix.Cmsghdr
		info   unix.Inet6Pktinfo // an Inet4Pktinfo on an AF_INET socket
	}
	address [unix.SizeofSockaddrInet6]byte
}

type batch struct {
	headers   [batchSize]mmsghdr
	envelopes [batchSize]envelope
}

// prepare points slot i at data, with room for the largest envelope.
func (b *batch) prepare(i int, data []byte) {
	env, header := &b.envelopes[i], &b.headers[i]
	env.data.Base = unsafe.SliceData(data)
	env.data.SetLen(len(data))
	header.Msghdr = unix.Msghdr{
		Name: &env.address[0], Namelen: uint32(len(env.address)),
		Iov: &env.data, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&env.control)),
	}
	header.SetControllen(int(unsafe.Sizeof(env.control)))
}

// call never blocks, so it need not tell the scheduler.
func (b *batch) call(trap, fd uintptr, from, to int) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&b.headers[from])), uintptr(to-from), unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

func (env *envelope) info4() *unix.Inet4Pktinfo {
	return (*unix.Inet4Pktinfo)(unsafe.Pointer(&env.control.info))
}

func (env *envelope) open(domain int) link.Datagram {
	port := binary.BigEndian.Uint16(env.address[2:])
	if domain == unix.AF_INET {
		return link.Datagram{
			Interface:   int(env.info4().Ifindex),
			Source:      netip.AddrPortFrom(netip.AddrFrom4([4]byte(env.address[4:])), port),
			Destination: netip.AddrPortFrom(netip.AddrFrom4(env.info4().Addr), link.Port),
		}
	}
	return link.Datagram{
		Interface:   int(env.control.info.Ifindex),
		Source:      netip.AddrPortFrom(netip.AddrFrom16([16]byte(env.address[8:])).Unmap(), port),
		Destination: netip.AddrPortFrom(netip.AddrFrom16(env.control.info.Addr).Unmap(), link.Port),
	}
}

// seal addresses the envelope and returns the length of its control message.
func (env *envelope) seal(domain int, d *link.Datagram) int {
	to, from := d.Destination.Addr(), d.Source.Addr()
	if !from.IsValid() {
		from = unspecified(link.FamilyOf(to))
	}
	clear(env.address[:])
	binary.NativeEndian.PutUint16(env.address[:], uint16(domain))
	binary.BigEndian.PutUint16(env.address[2:], d.Destination.Port())
	header, size := &env.control.header, unix.SizeofInet6Pktinfo
	if domain == unix.AF_INET {
		*(*[4]byte)(env.address[4:]) = to.As4()
		*env.info4() = unix.Inet4Pktinfo{Ifindex: int32(d.Interface), Spec_dst: from.As4()}
		header.Level, header.Type, size = unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo
	} else {
		*(*[16]byte)(env.address[8:]) = to.As16()
		env.control.info = unix.Inet6Pktinfo{Ifindex: uint32(d.Interface), Addr: from.As16()}
		header.Level, header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
	}
	header.SetLen(unix.CmsgLen(size))
	return unix.CmsgSpace(size)
}

// receive delivers packets until the socket is closed.
func (s *socket) receive(deliver func([]link.Datagram)) {
	in, buffers := new(batch), new([batchSize][link.MaxPacket]byte)
	datagrams := make([]link.Datagram, 0, batchSize)
	for i := range buffers {
		in.prepare(i, buffers[i][:])
	}
	var pace coalescer
	s.waker.run(func() (more bool) {
		n, errno := in.call(unix.SYS_RECVMMSG, uintptr(s.waker.socket), 0, batchSize)
		if errno != 0 {
			s.waker.tick(pace.observe(time.Now(), 0, false))
			return errno != unix.EAGAIN
		}
		datagrams = datagrams[:0]
		for i := range n {
			if header := &in.headers[i]; header.Controllen > 0 {
				d := in.envelopes[i].open(s.domain)
				d.Data = buffers[i][:header.length]
				datagrams = append(datagrams, d)
			}
			in.prepare(i, buffers[i][:])
		}
		deliver(datagrams)
		s.waker.tick(s.roomy && pace.observe(time.Now(), n, s.out.used.Swap(false)))
		return n == batchSize // a short batch emptied the socket, so go straight to waiting
	})
}

// sender is the state of a socket's sending side.
type sender struct {
	batch
	pending [batchSize]*link.Datagram
	count   int
	failed  failureFunc
	used    atomic.Bool      // since the reader last looked
	write   func(fd uintptr) // made once, to save an allocation for each batch
}

// send sends those of the datagrams that belong to the socket's family.
func (s *socket) send(datagrams []link.Datagram) {
	out := &s.out
	for i := range datagrams {
		d := &datagrams[i]
		if link.FamilyOf(d.Destination.Addr()) == s.family {
			out.prepare(out.count, d.Data)
			out.headers[out.count].SetControllen(out.envelopes[out.count].seal(s.domain, d))
			out.pending[out.count] = d
			out.count++
		}
		if out.count == batchSize || out.count > 0 && i == len(datagrams)-1 {
			_ = s.raw.Control(out.write) // it fails only once the socket is closed
			out.count = 0
			out.used.Store(true)
		}
	}
}

func (out *sender) writeTo(fd uintptr) {
	for done := 0; done < out.count; {
		n, errno := out.call(unix.SYS_SENDMMSG, fd, done, out.count)
		if errno != 0 { // the first of the rest has failed, and the others may yet go
			out.failed(out.pending[done].Interface, out.pending[done].Destination.Addr(), errno)
			n = 1
		}
		done += n
	}
}
