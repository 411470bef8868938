//go:build !linux

package netstack

import (
	"errors"
	"fmt"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

func openDevice(string, tcpip.LinkAddress) (stack.LinkEndpoint, func() error, error) {
	return nil, nil, fmt.Errorf("only Linux's are supported: %w", errors.ErrUnsupported)
}
