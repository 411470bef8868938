//go:build unix

package daemon

import (
	"os"
	"os/signal"
	"syscall"
)

// notifyContinued tells of the end of a pause, during which a rival may have taken our names.
func notifyContinued() (continued <-chan os.Signal, stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGCONT)
	return signals, func() { signal.Stop(signals) }
}
