//go:build darwin || freebsd

package ipcserver

import "golang.org/x/sys/unix"

func socketUser(fd int) userID {
	credentials, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return unknownUser
	}
	return userID(credentials.Uid)
}
