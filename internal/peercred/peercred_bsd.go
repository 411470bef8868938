//go:build darwin || freebsd

package peercred

import "golang.org/x/sys/unix"

func ofSocket(fd int) (Peer, bool) {
	credentials, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return Peer{}, false
	}
	return Peer{UID: int64(credentials.Uid)}, true
}
