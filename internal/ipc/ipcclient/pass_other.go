//go:build !unix

package ipcclient

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/hail/hail/internal/ipc"
)

func callPassingSocket(context.Context, *net.UnixConn, ipc.Request) error {
	return fmt.Errorf("passing a descriptor: %w; reach the daemon over TCP", errors.ErrUnsupported)
}
