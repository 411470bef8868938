package capture

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

// tap is a packet socket. It sees what any interface sends and receives, on the outer side of the firewall.
type tap struct {
	*os.File
	raw syscall.RawConn
}

// openTap returns nil if it may not.
func openTap() *tap {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	t := &tap{File: os.NewFile(uintptr(fd), "tap")}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize) // the default will do
	}
	// Nothing arrives before the protocol is bound, so nothing gets past the filter.
	all := binary.NativeEndian.Uint16(be.AppendUint16(nil, unix.ETH_P_ALL))
	t.raw, err = t.SyscallConn()
	if errors.Join(err, attachFilter(fd), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all})) != nil {
		t.Close()
		return nil
	}
	return t
}

// attachFilter leaves in the kernel all but UDP on port 5353, and those fragments of UDP that show no port.
func attachFilter(fd int) error {
	const isIP, isIPv6, ports, keep, drop = 4, 12, 19, 23, 24
	var program []bpf.Instruction
	add := func(i bpf.Instruction) { program = append(program, i) }
	skip := func(to int) uint8 { return uint8(to - len(program) - 1) }
	jumpIf := func(test bpf.JumpTest, value uint32, to int) {
		add(bpf.JumpIf{Cond: test, Val: value, SkipTrue: skip(to)})
	}

	// A tagged frame is seen again on its VLAN's own interface.
	add(bpf.LoadExtension{Num: bpf.ExtVLANTagPresent})
	jumpIf(bpf.JumpEqual, 0, isIP)
	add(bpf.LoadExtension{Num: bpf.ExtVLANTag})
	jumpIf(bpf.JumpBitsSet, 0xfff, drop)

	add(bpf.LoadExtension{Num: bpf.ExtProto}) // isIP
	jumpIf(bpf.JumpNotEqual, etherIPv4, isIPv6)
	add(bpf.LoadAbsolute{Off: 9, Size: 1})
	jumpIf(bpf.JumpNotEqual, protocolUDP, drop)
	add(bpf.LoadAbsolute{Off: 6, Size: 2})
	jumpIf(bpf.JumpBitsSet, 0x1fff, keep)
	add(bpf.LoadMemShift{Off: 0})
	add(bpf.Jump{Skip: uint32(skip(ports))})

	jumpIf(bpf.JumpNotEqual, etherIPv6, drop) // isIPv6
	add(bpf.LoadAbsolute{Off: 6, Size: 1})
	jumpIf(bpf.JumpEqual, protocolFragment, keep)
	jumpIf(bpf.JumpEqual, protocolHopByHop, keep)
	jumpIf(bpf.JumpEqual, protocolDestination, keep)
	jumpIf(bpf.JumpNotEqual, protocolUDP, drop)
	add(bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6Header})

	add(bpf.LoadIndirect{Off: 0, Size: 2}) // ports
	jumpIf(bpf.JumpEqual, link.Port, keep)
	add(bpf.LoadIndirect{Off: 2, Size: 2})
	jumpIf(bpf.JumpNotEqual, link.Port, drop)
	add(bpf.RetConstant{Val: snapLength}) // keep
	add(bpf.RetConstant{})                // drop

	assembled, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(assembled))
	for i, raw := range assembled {
		filter[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// read delivers packets until the tap is closed.
func (t *tap) read(l *Listener) {
	var d decoder
	buffer := make([]byte, snapLength)
	receive := func(fd uintptr) (done bool) {
		size, from, err := unix.Recvfrom(int(fd), buffer, 0)
		at, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return !errors.Is(err, unix.EAGAIN)
		}
		name, wanted := (*l.names.Load())[at.Ifindex]
		comesBack := at.Hatype == unix.ARPHRD_LOOPBACK && at.Pkttype == unix.PACKET_OUTGOING
		if wanted && !comesBack {
			if p, ok := d.decode(time.Now(), name, buffer[:size]); ok {
				l.deliver(p)
			}
		}
		return true
	}
	for t.raw.Read(receive) == nil { //nolint:revive // receive does the work
	}
}

// takeDropped returns how many packets the kernel has dropped since the last call.
func (t *tap) takeDropped() (dropped uint64) {
	_ = t.raw.Control(func(fd uintptr) { // it fails only once the tap is closed
		if stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			dropped = uint64(stats.Drops)
		}
	})
	return dropped
}

// confine keeps each interface's socket from getting a copy of every other's packets.
// IP_MULTICAST_ALL would not do: with that off, sockets that share the port can get each other's.
func confine(fd, iface int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, iface) // the reader checks the interface anyway
}
