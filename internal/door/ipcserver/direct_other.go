//go:build !linux

package ipcserver

import "net"

// directWriter leaves all writing to a goroutine.
type directWriter struct{}

func newDirectWriter(net.Conn) *directWriter { return nil }

func (*directWriter) write([]byte) int { return 0 }
