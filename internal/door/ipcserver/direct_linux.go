package ipcserver

import (
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// directWriter writes without waiting, and so without waking Go's scheduler,
// which would cost several times what the write does.
type directWriter struct {
	raw     syscall.RawConn // nil if the connection is not a socket
	call    func(fd uintptr)
	bytes   []byte
	written int
}

func newDirectWriter(conn net.Conn) *directWriter {
	w := &directWriter{}
	if socket, ok := conn.(syscall.Conn); ok {
		w.raw, _ = socket.SyscallConn() // without it, a goroutine does the writing
	}
	w.call = func(fd uintptr) {
		n, _, errno := unix.RawSyscall(unix.SYS_WRITE, fd, uintptr(unsafe.Pointer(&w.bytes[0])), uintptr(len(w.bytes)))
		if errno == 0 {
			w.written = int(n)
		}
	}
	return w
}

// write returns how many bytes the socket took. An ordinary write of the rest will report any fault.
func (w *directWriter) write(bytes []byte) int {
	if w.raw == nil || len(bytes) == 0 {
		return 0
	}
	w.bytes, w.written = bytes, 0
	_ = w.raw.Control(w.call)
	w.bytes = nil
	return w.written
}
