package netstack

import (
	"errors"
	"fmt"
	"net"
	"sync"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// openDevice does without gVisor's package tun, whose descriptor child processes inherit.
func openDevice(name string, address tcpip.LinkAddress) (stack.LinkEndpoint, func() error, error) {
	// Asked for a name that it lacks, the kernel would make a device that leads nowhere.
	ifi, err := net.InterfaceByName(name)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; make it with: ip tuntap add NAME mode tap", err)
	}
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, nil, err
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("opening /dev/net/tun: %w", err)
	}
	closeDevice := sync.OnceValue(func() error { return unix.Close(fd) })
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("it must be a TAP device that is free and ours to use: %w", err), closeDevice())
	}
	device, err := fdbased.New(&fdbased.Options{FDs: []int{fd}, MTU: uint32(ifi.MTU), EthernetHeader: true, Address: address, ProcessorsPerChannel: 1})
	if err != nil {
		return nil, nil, errors.Join(err, closeDevice())
	}
	return device, closeDevice, nil
}
