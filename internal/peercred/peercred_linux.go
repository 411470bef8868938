package peercred

import "golang.org/x/sys/unix"

func ofSocket(fd int) (Peer, bool) {
	credentials, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return Peer{}, false
	}
	return Peer{int64(credentials.Uid), int(credentials.Pid)}, true
}
