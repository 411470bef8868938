//go:build !portable

package oslink

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// waker wakes a socket's reader for each packet, or for each tick of a timer.
// It is an epoll instance within Go's own, which has no way to mute a socket.
type waker struct {
	file                 *os.File
	raw                  syscall.RawConn
	epoll, socket, timer int
	ticking              bool
	running              sync.Mutex // held by run, which uses the bare descriptors
}

func newWaker(socket int) (*waker, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(epoll, true) // which has Go's poller take it on
	w := &waker{file: os.NewFile(uintptr(epoll), "mdns"), epoll: epoll, socket: socket, timer: -1}
	if err == nil {
		w.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	}
	if err == nil {
		err = errors.Join(w.watch(unix.EPOLL_CTL_ADD, socket, unix.EPOLLIN), w.watch(unix.EPOLL_CTL_ADD, w.timer, unix.EPOLLIN))
	}
	if err == nil {
		w.raw, err = w.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

func (w *waker) watch(operation, fd int, events uint32) error {
	return unix.EpollCtl(w.epoll, operation, fd, &unix.EpollEvent{Events: events})
}

// run calls read at once and at each wake-up, until the waker is closed. It
// calls it again without waiting if it reports that there is more.
func (w *waker) run(read func() (more bool)) {
	w.running.Lock()
	defer w.running.Unlock()
	woken := func(uintptr) bool {
		if w.ticking {
			var ticks uint64 // reading them starts the next
			_, _, _ = unix.RawSyscall(unix.SYS_READ, uintptr(w.timer), uintptr(unsafe.Pointer(&ticks)), unsafe.Sizeof(ticks))
		}
		return read() || w.poll()
	}
	for w.raw.Read(woken) == nil { //nolint:revive // woken does the work
	}
}

// poll reports whether anything is ready, and clears what no longer is, so that it can wake us again.
func (w *waker) poll() bool {
	var events [2]unix.EpollEvent
	ready, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(w.epoll), uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
	return ready != 0
}

// tick changes what wakes the reader, and may be called only by it. These
// calls fail only on a bad descriptor, and the waker is not closed while it runs.
func (w *waker) tick(on bool) {
	if on == w.ticking {
		return
	}
	w.ticking = on
	interval, events := time.Duration(0), uint32(unix.EPOLLIN)
	if on {
		interval, events = tickInterval, 0
	}
	every := unix.NsecToTimespec(int64(interval))
	_ = unix.TimerfdSettime(w.timer, 0, &unix.ItimerSpec{Interval: every, Value: every}, nil)
	_ = w.watch(unix.EPOLL_CTL_MOD, w.socket, events)
}

// Close waits for a read that is under way.
func (w *waker) Close() error {
	err := w.file.Close()
	w.running.Lock()
	defer w.running.Unlock()
	if w.timer >= 0 {
		err = errors.Join(err, unix.Close(w.timer))
		w.timer = -1
	}
	return err
}
