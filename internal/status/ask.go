package status

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
)

// Why there is no report.
var (
	ErrNoDaemon = errors.New("no daemon is listening")
	ErrNotHail  = errors.New("the daemon on the socket gives no status; it may be Apple's mDNSResponder")
)

// Ask fetches the report of the first daemon at addresses, and names its processes.
func Ask(ctx context.Context, addresses []ipc.Address, all bool) (*Report, error) {
	conn, err := ipcclient.Dial(ctx, addresses)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoDaemon, err)
	}
	defer conn.Close()
	property := ipc.PropertyStatus
	if all {
		property = ipc.PropertyFullStatus
	}
	r := &Report{}
	text, err := conn.Property(ctx, property)
	if errors.Is(err, ipc.BadParam) {
		return nil, ErrNotHail
	}
	if err == nil {
		err = json.Unmarshal(text, r)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the daemon's status: %w", err)
	}
	r.nameProcesses()
	return r, nil
}
