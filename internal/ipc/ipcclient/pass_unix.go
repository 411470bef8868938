//go:build unix

package ipcclient

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/ipc"
)

// callPassingSocket sends one end of a socket pair with the request's last byte, and reads the status from the other.
func callPassingSocket(ctx context.Context, conn *net.UnixConn, r ipc.Request) error {
	r.Prefix = ipc.PathPrefix
	message, err := encode(r)
	if err != nil {
		return err
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return err
	}
	last := len(message) - 1
	if _, err = conn.Write(message[:last]); err == nil {
		_, _, err = conn.WriteMsgUnix(message[last:], unix.UnixRights(theirs), nil)
	}
	unix.Close(theirs)
	if err != nil {
		return errors.Join(err, ours.Close())
	}
	return awaitStatus(ctx, ours)
}

func socketPair() (ours *os.File, theirs int, err error) {
	// Not every system can set close-on-exec as it makes the pair.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return nil, 0, err
	}
	unix.CloseOnExec(pair[0])
	unix.CloseOnExec(pair[1])
	_ = unix.SetNonblock(pair[0], true) // it cannot fail on a new socket
	return os.NewFile(uintptr(pair[0]), "status"), pair[1], nil
}
