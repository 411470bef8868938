package oslink

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
)

const running = unix.IFF_UP | unix.IFF_RUNNING

func systemInterfaces() ([]systemInterface, error) {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	links, err := conn.Link.List()
	if err != nil {
		return nil, err
	}
	addresses, err := conn.Address.List()
	if err != nil {
		return nil, err
	}
	prefixes := map[uint32][]netip.Prefix{}
	for _, m := range addresses {
		if prefix, ok := usablePrefix(m); ok {
			prefixes[m.Index] = append(prefixes[m.Index], prefix)
		}
	}

	var all []systemInterface
	for _, m := range links {
		attrs := m.Attributes
		if attrs == nil {
			continue
		}
		ifc := systemInterface{
			Interface:  link.Interface{Index: int(m.Index), Name: attrs.Name, MTU: int(attrs.MTU), Addresses: prefixes[m.Index]},
			up:         m.Flags&running == running,
			loopback:   m.Flags&unix.IFF_LOOPBACK != 0,
			tunnel:     m.Flags&unix.IFF_POINTOPOINT != 0 || m.Flags&unix.IFF_MULTICAST == 0,
			bridgePort: attrs.Info != nil && (attrs.Info.SlaveKind == "bridge" || attrs.Info.SlaveKind == "bond"),
		}
		if attrs.CarrierChanges != nil {
			ifc.Connection = *attrs.CarrierChanges
		}
		all = append(all, ifc)
	}
	return all, nil
}

// usablePrefix keeps deprecated addresses: they still work, and routers deprecate and renew them constantly.
func usablePrefix(m rtnetlink.AddressMessage) (netip.Prefix, bool) {
	if m.Attributes == nil || m.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0 {
		return netip.Prefix{}, false
	}
	ip := m.Attributes.Local // where there is one, Address is the far end
	if ip == nil {
		ip = m.Attributes.Address
	}
	addr, ok := netip.AddrFromSlice(ip)
	return netip.PrefixFrom(addr.Unmap(), int(m.PrefixLength)), ok
}

// watchSystem subscribes before it returns, so no change falls between it and the first reading.
func (t *Transport) watchSystem(ctx context.Context) {
	t.watchSleep(ctx)
	conn, err := rtnetlink.Dial(&netlink.Config{
		Groups: unix.RTMGRP_LINK | unix.RTMGRP_NEIGH | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR,
	})
	if err != nil {
		t.log.Warn("cannot hear of interface changes; polling instead", "error", err)
		t.tasks.Go(func() { t.poll(ctx) })
		return
	}
	t.tasks.Go(func() {
		<-ctx.Done()
		conn.Close()
	})
	t.tasks.Go(func() {
		for ctx.Err() == nil {
			notices, raw, err := conn.Receive()
			if err != nil && ctx.Err() == nil { // most likely the socket overflowed
				t.hint()
				time.Sleep(settleTime)
			}
			for i, notice := range notices {
				t.heed(notice, raw[i].Header.Type)
			}
		}
	})
}

func (t *Transport) heed(notice rtnetlink.Message, kind netlink.HeaderType) {
	switch m := notice.(type) {
	case *rtnetlink.NeighMessage:
		if kind == unix.RTM_NEWNEIGH && m.State&unix.NUD_FAILED != 0 && m.Attributes != nil {
			if addr, ok := netip.AddrFromSlice(m.Attributes.Address); ok {
				t.handler.Unreachable(int(m.Index), addr.Unmap())
			}
		}
		return
	case *rtnetlink.LinkMessage:
		// A bridge sends notices of its own about its ports, under another family.
		if m.Family == unix.AF_UNSPEC && (kind == unix.RTM_DELLINK || m.Flags&running != running) {
			t.noteBreak(int(m.Index))
		}
	}
	t.hint()
}

// watchSleep notices a resume without polling: the kernel counts it as a step
// of the wall clock, and cancels a timer that asked to hear of those.
func (t *Transport) watchSleep(ctx context.Context) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		t.log.Warn("cannot hear of resuming from sleep", "error", err)
		return
	}
	// The timer is never armed. Only its cancellation matters, and each read renews that.
	err = unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &unix.ItimerSpec{}, nil)
	timer := os.NewFile(uintptr(fd), "timerfd")
	t.tasks.Go(func() {
		<-ctx.Done()
		timer.Close()
	})
	t.tasks.Go(func() {
		for counted := timeAsleep(); err == nil || errors.Is(err, unix.ECANCELED); {
			_, err = timer.Read(make([]byte, 8))
			if slept := timeAsleep() - counted; slept > time.Second { // less is only the error of reading two clocks
				counted += slept
				t.handler.Resumed(slept)
			}
		}
	})
}

// timeAsleep is the total since boot. A step of the wall clock does not change it.
func timeAsleep() time.Duration {
	var awake, total unix.Timespec
	if unix.ClockGettime(unix.CLOCK_BOOTTIME, &total) != nil || unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake) != nil {
		return 0
	}
	return time.Duration(total.Nano() - awake.Nano())
}
