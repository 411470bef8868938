//go:build !unix

package capture

import (
	"errors"
	"io"
)

// openGroup fails, since Windows cannot bind to a group, and the wildcard address could take another program's unicast.
func (*Listener) openGroup(path) (io.Closer, error) { return nil, errors.ErrUnsupported }
