//go:build unix

package ipcserver

import (
	"net"

	"golang.org/x/sys/unix"
)

// descriptor is one that a client passed.
type descriptor int

const noDescriptor descriptor = -1

func (d descriptor) close() {
	if d != noDescriptor {
		unix.Close(int(d))
	}
}

// Write sends rather than writes, which fails on all but a socket and so cannot block on a pipe or a file.
func (d descriptor) Write(b []byte) (int, error) {
	return unix.SendmsgN(int(d), b, nil, nil, unix.MSG_DONTWAIT)
}

// receiver reads bytes and the descriptors that come with them.
type receiver struct {
	conn    net.Conn
	control []byte
}

func newReceiver(conn net.Conn) *receiver {
	const mostAtOnce = 16 // the kernel closes any more
	return &receiver{conn, make([]byte, unix.CmsgSpace(4*mostAtOnce))}
}

// receive returns the first descriptor passed, and closes the others.
func (r *receiver) receive(b []byte) (int, descriptor, error) {
	conn, ok := r.conn.(*net.UnixConn)
	if !ok {
		n, err := r.conn.Read(b)
		return n, noDescriptor, err
	}
	n, controlSize, _, _, err := conn.ReadMsgUnix(b, r.control)
	if err != nil {
		return 0, noDescriptor, err
	}
	passed := noDescriptor
	messages, _ := unix.ParseSocketControlMessage(r.control[:controlSize]) // the kernel wrote them
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message) // another kind of message has none
		for _, fd := range fds {
			if passed == noDescriptor {
				passed = descriptor(fd)
			} else {
				descriptor(fd).close()
			}
		}
	}
	return n, passed, nil
}

func ownsSocket(id userID, path string) bool {
	var file unix.Stat_t
	return unix.Stat(path, &file) == nil && file.Mode&unix.S_IFMT == unix.S_IFSOCK && userID(file.Uid) == id
}
