package ipcserver

import "golang.org/x/sys/unix"

func socketUser(fd int) userID {
	credentials, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return unknownUser
	}
	return userID(credentials.Uid)
}
