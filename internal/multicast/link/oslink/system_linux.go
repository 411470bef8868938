//go:build !portable

package oslink

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

func systemInterfaces() ([]systemInterface, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	links, err := dump(conn, unix.RTM_GETLINK, unix.SizeofIfInfomsg)
	if err != nil {
		return nil, err
	}
	addresses, err := dump(conn, unix.RTM_GETADDR, unix.SizeofIfAddrmsg)
	if err != nil {
		return nil, err
	}
	prefixes := map[int][]netip.Prefix{}
	for _, m := range addresses {
		if iface, prefix, usable := decodeAddress(m.Data); usable {
			prefixes[iface] = append(prefixes[iface], prefix)
		}
	}

	var all []systemInterface
	for _, m := range links {
		if ifc, ok := decodeLink(m.Data); ok {
			ifc.Addresses = prefixes[ifc.Index]
			all = append(all, ifc)
		}
	}
	return all, nil
}

// watchSystem subscribes before it returns, so no change falls between it and the first reading.
func (t *Transport) watchSystem(ctx context.Context) {
	t.watchSleep(ctx)
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{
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
			notices, err := conn.Receive()
			if err != nil && ctx.Err() == nil { // most likely the socket overflowed
				t.hint()
				time.Sleep(settleTime)
			}
			for _, notice := range notices {
				t.heed(notice)
			}
		}
	})
}

func (t *Transport) heed(notice netlink.Message) {
	switch kind := notice.Header.Type; kind {
	case unix.RTM_NEWNEIGH:
		if iface, addr, failed := decodeFailedNeighbour(notice.Data); failed {
			t.handler.Unreachable(iface, addr)
		}
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		if ifc, ok := decodeLink(notice.Data); ok && (kind == unix.RTM_DELLINK || !ifc.up) {
			t.noteBreak(ifc.Index)
		}
		t.hint()
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		t.hint()
	}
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
