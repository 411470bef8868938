//go:build !linux

package capture

import "io"

// tap exists only on Linux.
type tap struct{ io.Closer }

func openTap() *tap              { return nil }
func (*tap) read(*Listener)      {}
func (*tap) takeDropped() uint64 { return 0 }
func confine(_, _ int)           {}
