//go:build linux || darwin || freebsd

package cli

import (
	"io"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

// holdTerminal keeps typing from moving the cursor under a live table, and reports changes of size, until it is released.
func holdTerminal(w io.Writer, resized func()) (release func()) {
	file, ok := w.(*os.File)
	if !ok {
		return func() {}
	}
	signals, done := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(signals, unix.SIGWINCH)
	go func() {
		defer close(done)
		for range signals {
			resized()
		}
	}()
	echoed := setEcho(int(file.Fd()), false)
	return func() {
		signal.Stop(signals)
		close(signals)
		if <-done; echoed {
			setEcho(int(file.Fd()), true)
		}
	}
}

// setEcho reports whether echo was on. It leaves alone the terminal of a job in the background, which would be stopped for touching it.
func setEcho(fd int, on bool) bool {
	foreground, err := foregroundGroup(fd)
	if err != nil || foreground != unix.Getpgrp() {
		return false
	}
	modes, err := unix.IoctlGetTermios(fd, getModes)
	if err != nil {
		return false
	}
	was := modes.Lflag&unix.ECHO != 0
	if modes.Lflag &^= unix.ECHO; on {
		modes.Lflag |= unix.ECHO
	}
	return unix.IoctlSetTermios(fd, setModes, modes) == nil && was
}
