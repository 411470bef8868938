package ipcclient

import (
	"cmp"
	"context"

	"github.com/hail/hail/internal/ipc"
)

// Property asks an idle socket for a property's value.
func (c *Conn) Property(ctx context.Context, name string) ([]byte, error) {
	defer context.AfterFunc(ctx, func() { c.conn.Close() })()
	var value []byte
	err := c.Call(ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpGetProperty}, Property: name})
	if err == nil {
		value, err = ipc.ReadProperty(c.in)
	}
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return value, nil
}
