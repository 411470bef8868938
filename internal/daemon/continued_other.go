//go:build !unix

package daemon

import "os"

func notifyContinued() (continued <-chan os.Signal, stop func()) { return nil, func() {} }
