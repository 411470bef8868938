//go:build !portable

package oslink

import (
	"errors"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

const (
	hopLimit = 255 // RFC 6762 §11
	// bufferSize rides out a burst of announcements. The kernel may grant less.
	bufferSize = 4 << 20
)

// socket is port 5353 for one family, on every interface.
type socket struct {
	// file is a blocking one, to keep it out of Go's poller. Each call asks not to wait.
	file   *os.File
	raw    syscall.RawConn
	waker  *waker
	family link.Family
	domain int
	out    sender
	// roomy is set if the buffer is large enough for reads to be coalesced.
	roomy bool
}

// portInUse looks the port up rather than trying it with an exclusive bind,
// which could fail another program that was binding at that moment.
func portInUse() bool { return len(PortSockets()) > 0 }

// listen opens the port. If another program has it, that program must keep
// getting its unicast (RFC 6762 §15.1), but Linux prefers the newest socket.
// It ranks an IPv6 socket that shares a port below the others, though, even
// for IPv4 traffic. So we use one of those, and get the unicast only once the
// other program has gone.
func listen(family link.Family, shared bool, failed failureFunc) (*socket, error) {
	if family == link.IPv4 && shared {
		if s, err := bind(family, unix.AF_INET6, failed); err == nil {
			return s, nil
		}
	}
	return bind(family, domainOf(family), failed)
}

func domainOf(family link.Family) int {
	return [...]int{link.IPv4: unix.AF_INET, link.IPv6: unix.AF_INET6}[family]
}

type option struct{ level, name, value int }

func bind(family link.Family, domain int, failed failureFunc) (*socket, error) {
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	s := &socket{file: os.NewFile(uintptr(fd), "mdns"), family: family, domain: domain}
	s.out.failed, s.out.write = failed, s.out.writeTo
	var local unix.Sockaddr = &unix.SockaddrInet4{Port: link.Port}
	if domain == unix.AF_INET6 {
		local = &unix.SockaddrInet6{Port: link.Port, Addr: unspecified(family).As16()}
	}
	for _, o := range s.options() {
		err = errors.Join(err, unix.SetsockoptInt(fd, o.level, o.name, o.value))
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) // only root may
	if err == nil {
		err = unix.Bind(fd, local)
	}
	if err == nil {
		preferFirstSocket(fd)
		s.raw, err = s.file.SyscallConn()
	}
	if err == nil {
		s.waker, err = newWaker(fd)
	}
	if err != nil {
		s.file.Close()
		return nil, err
	}
	granted, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF) // failing that, assume the least
	s.roomy = granted >= tickBuffer
	return s, nil
}

// Close ends the reader first, which uses the socket's descriptor.
func (s *socket) Close() error { return errors.Join(s.waker.Close(), s.file.Close()) }

// preferFirstSocket gives the unicast to the oldest of one user's sockets on the
// port. Linux would otherwise spread it over them by a hash of its source.
func preferFirstSocket(fd int) {
	first := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 0}
	program := unix.SockFprog{Len: 1, Filter: &first}
	_ = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &program) // multicast works without it
}

func unspecified(family link.Family) netip.Addr {
	return [...]netip.Addr{link.IPv4: netip.IPv4Unspecified(), link.IPv6: netip.IPv6Unspecified()}[family]
}

// options leaves alone two defaults that matter: multicast is looped back to this
// host, and a socket hears the groups of its own domain that other sockets have joined.
func (s *socket) options() []option {
	options := []option{
		{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		{unix.SOL_SOCKET, unix.SO_REUSEPORT, 1},
		{unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize},
		{unix.SOL_SOCKET, unix.SO_SNDBUF, bufferSize},
	}
	if s.domain == unix.AF_INET {
		options = append(options, option{unix.IPPROTO_IP, unix.IP_PKTINFO, 1})
	} else {
		options = append(options, option{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1})
	}
	if s.family == link.IPv6 {
		return append(options,
			option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1},
			option{unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, hopLimit},
			option{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, hopLimit})
	}
	if s.domain == unix.AF_INET6 {
		options = append(options, option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0}, option{unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 1})
	}
	return append(options,
		option{unix.IPPROTO_IP, unix.IP_TTL, hopLimit},
		option{unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, hopLimit})
}

// join holds each membership on an idle socket of its own, because Linux
// allows one socket only 20.
func (s *socket) join(iface int) (leave func(), err error) {
	fd, err := unix.Socket(domainOf(s.family), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	leave = func() { unix.Close(fd) }
	if group := s.family.Group().Addr(); group.Is4() {
		err = unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(iface)})
	} else {
		err = unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(iface)})
	}
	if err != nil {
		leave()
		return nil, err
	}
	return leave, nil
}
