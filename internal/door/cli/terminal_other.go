//go:build !linux && !darwin && !freebsd

package cli

import "io"

// holdTerminal does nothing here: a console echoes only while a program reads, and tells of no change of size.
func holdTerminal(io.Writer, func()) (release func()) { return func() {} }
