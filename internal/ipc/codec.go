package ipc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/hail/hail/internal/wire"
)

const (
	// HeaderSize is the length of the header that starts every request and reply.
	HeaderSize = 28
	// MaxBody is the most bytes that may follow it.
	MaxBody = 70000

	version = 1

	// The most bytes in a string, with its final zero.
	longString  = 1009
	shortString = 256
)

// Faults in a message.
var (
	// ErrFraming means that the stream cannot be trusted any further.
	ErrFraming = errors.New("wrong protocol version, or a message of impossible length")
	// ErrField means that this message is bad and the next may be sound.
	ErrField = errors.New("a field is cut short, too long or holds a zero byte")
)

// Header starts every request and reply.
type Header struct {
	Options Options
	Op      Op
	Context Context
	// RecordIndex names a record among those of its owner.
	RecordIndex uint32
}

// ParseHeader reads the first [HeaderSize] bytes of b, and returns the length of the body too.
func ParseHeader(b []byte) (h Header, bodySize int, err error) {
	c := codec{bytes: b, decoding: true}
	var spoken, size uint32
	h.fields(&c, &spoken, &size)
	if c.err != nil || spoken != version || size > MaxBody {
		return h, 0, ErrFraming
	}
	return h, int(size), nil
}

func (h *Header) fields(c *codec, spoken, size *uint32) {
	word(c, spoken)
	word(c, size)
	word(c, &h.Options)
	word(c, &h.Op)
	c.raw(h.Context[:])
	word(c, &h.RecordIndex)
}

// begin starts to encode a message after b.
func (h *Header) begin(b []byte) codec {
	c, spoken, size := codec{bytes: b, start: len(b)}, uint32(version), uint32(0)
	h.fields(&c, &spoken, &size)
	return c
}

// codec appends each field to bytes or, when decoding, takes it from the front of them.
type codec struct {
	bytes    []byte
	start    int
	decoding bool
	err      error
}

// end fills in the length of the message. After a fault it returns the bytes as they were before.
func (c *codec) end() ([]byte, error) {
	size := len(c.bytes) - c.start - HeaderSize
	if c.err != nil || size > MaxBody {
		return c.bytes[:c.start], ErrField
	}
	binary.BigEndian.PutUint32(c.bytes[c.start+4:], uint32(size))
	return c.bytes, nil
}

func (c *codec) take(size int) []byte {
	if c.err != nil || size > len(c.bytes) {
		c.err = ErrField
		return nil
	}
	taken := c.bytes[:size]
	c.bytes = c.bytes[size:]
	return taken
}

func (c *codec) raw(b []byte) {
	if c.decoding {
		copy(b, c.take(len(b)))
	} else {
		c.bytes = append(c.bytes, b...)
	}
}

func word[T ~uint32 | ~int32](c *codec, v *T) {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], uint32(*v))
	c.raw(b[:])
	*v = T(binary.BigEndian.Uint32(b[:]))
}

func short[T ~uint16](c *codec, v *T) {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], uint16(*v))
	c.raw(b[:])
	*v = T(binary.BigEndian.Uint16(b[:]))
}

func (c *codec) text(s *string, limit int) {
	if !c.decoding {
		if len(*s) >= limit || strings.IndexByte(*s, 0) >= 0 {
			c.err = ErrField
		}
		c.bytes = append(append(c.bytes, *s...), 0)
		return
	}
	end := bytes.IndexByte(c.bytes, 0)
	if end < 0 || end >= limit {
		c.err = ErrField
		return
	}
	*s = string(c.take(end))
	c.take(1)
}

func blob[T ~string](c *codec, data *T) {
	if len(*data) > 0xffff {
		c.err = ErrField
	}
	size := uint16(len(*data))
	if short(c, &size); c.decoding {
		*data = T(c.take(int(size)))
	} else {
		c.bytes = append(c.bytes, *data...)
	}
}

// Record is the part of a message that describes a resource record, or a question.
type Record struct {
	// Name is escaped, as [wire.ParseName] reads it.
	Name  string
	Type  wire.Type
	Class wire.Class
	// Data is also the TXT data of a service.
	Data wire.Data
	TTL  uint32
}

func (r *Record) question(c *codec) {
	c.text(&r.Name, longString)
	short(c, &r.Type)
	short(c, &r.Class)
}

func (r *Record) content(c *codec) {
	blob(c, &r.Data)
	word(c, &r.TTL)
}

// Service is the part of a message that names a service.
type Service struct {
	// Instance is one raw label. The others are escaped.
	Instance, RegType, Domain string
}

func (s *Service) fields(c *codec) {
	c.text(&s.Instance, shortString)
	c.text(&s.RegType, longString)
	c.text(&s.Domain, longString)
}
