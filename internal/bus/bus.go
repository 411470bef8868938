// Package bus carries D-Bus messages in order.
//
// godbus encodes and decodes them. Its own connection is not used, because it
// runs each call on a goroutine of its own: calls could overtake each other,
// and a signal could overtake the reply that names its object.
package bus

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/godbus/dbus/v5"
)

const (
	// MaxBody is the most bytes of arguments that are decoded.
	MaxBody = 128 << 10

	// The fixed start of a message holds these numbers, at these offsets.
	bodySizeAt, serialAt, fieldsSizeAt, fixedSize = 4, 8, 12, 16
	// emptyBody is enough zeros to read as the empty value of any method's arguments.
	emptyBody = 4096
)

// Faults in one message. The next can still be read.
var (
	ErrTooLarge  = errors.New("the arguments are longer than 128 KiB")
	ErrMalformed = errors.New("malformed message")
)

// Reader reads messages from a connection.
type Reader struct{ in *bufio.Reader }

// NewReader is for a connection that is past its login.
func NewReader(conn io.Reader) *Reader { return &Reader{bufio.NewReader(conn)} }

// Login proves to the bus who we are, by the socket's credentials.
func Login(conn io.ReadWriter) (*Reader, error) {
	r := NewReader(conn)
	if _, err := fmt.Fprintf(conn, "\x00AUTH EXTERNAL %x\r\n", strconv.Itoa(os.Geteuid())); err != nil {
		return nil, err
	}
	line, err := r.in.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(line, []byte("OK ")) {
		return nil, fmt.Errorf("the bus refused our login: %q", strings.TrimSpace(string(line)))
	}
	_, err = io.WriteString(conn, "BEGIN\r\n")
	return r, err
}

// Read returns the next message. With [ErrTooLarge] it returns the header, so that the call can be refused.
func (r *Reader) Read() (*dbus.Message, error) {
	fixed, err := r.in.Peek(fixedSize)
	if err != nil {
		return nil, err
	}
	var order binary.ByteOrder = binary.LittleEndian
	if fixed[0] == 'B' {
		order = binary.BigEndian
	}
	header, body := (fixedSize+int64(order.Uint32(fixed[fieldsSizeAt:]))+7)&^7, int64(order.Uint32(fixed[bodySizeAt:]))
	if header > MaxBody {
		return nil, errors.Join(ErrMalformed, r.skip(header+body))
	}
	if body <= MaxBody {
		frame := make([]byte, header+body)
		if _, err := io.ReadFull(r.in, frame); err != nil {
			return nil, err
		}
		return decode(frame, nil)
	}
	frame := make([]byte, header+emptyBody)
	if _, err := io.ReadFull(r.in, frame[:header]); err != nil {
		return nil, err
	}
	if err := r.skip(body); err != nil {
		return nil, err
	}
	order.PutUint32(frame[bodySizeAt:], emptyBody)
	return decode(frame, ErrTooLarge)
}

func (r *Reader) skip(size int64) error {
	_, err := io.CopyN(io.Discard, r.in, size)
	return err
}

func decode(frame []byte, fault error) (*dbus.Message, error) {
	m, err := dbus.DecodeMessage(bytes.NewReader(frame))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m, fault
}

// Append appends m with a serial number, which must not be 0.
func Append(batch []byte, m *dbus.Message, serial uint32) ([]byte, error) {
	out := bytes.NewBuffer(batch)
	if err := m.EncodeTo(out, binary.LittleEndian); err != nil {
		return batch, err
	}
	binary.LittleEndian.PutUint32(out.Bytes()[len(batch)+serialAt:], serial)
	return out.Bytes(), nil
}
