//go:build !unix

package ipcserver

import (
	"errors"
	"net"
)

// descriptor is never passed on this system.
type descriptor int

const noDescriptor descriptor = -1

func (descriptor) close()                    {}
func (descriptor) Write([]byte) (int, error) { return 0, errors.ErrUnsupported }

type receiver struct{ conn net.Conn }

func newReceiver(conn net.Conn) *receiver { return &receiver{conn} }

func (r *receiver) receive(b []byte) (int, descriptor, error) {
	n, err := r.conn.Read(b)
	return n, noDescriptor, err
}

func ownsSocket(userID, string) bool { return false }
