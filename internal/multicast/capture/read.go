package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"
)

// The first four bytes of a pcap file, which give its byte order and its unit of time.
const pcapMicroseconds, pcapNanoseconds = 0xa1b2c3d4, 0xa1b23c4d

// maxBlock bounds what a length in a file can make us allocate.
const maxBlock = 16 << 20

// Faults in a file.
var (
	ErrFormat   = errors.New("not a pcap or pcapng file")
	ErrCutShort = errors.New("the file ends in the middle of a packet")
	ErrDamaged  = errors.New("the file is damaged")
	ErrLinkType = errors.New("only Ethernet, Linux cooked, loopback and raw IP frames can be read")
)

// frame is one packet as a file has it.
type frame struct {
	time  time.Time
	iface string
	link  linkType
	data  []byte
}

// file is the state that both formats need.
type file struct {
	*bufio.Reader
	order  binary.ByteOrder
	buffer []byte
}

// Read yields the Multicast DNS packets of a pcap or pcapng file, each valid
// until the next. An error comes last, after all that could be read.
func Read(r io.Reader) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		next, err := open(&file{Reader: bufio.NewReader(r)})
		var d decoder
		var unknown error
		for err == nil {
			var f frame
			if f, err = next(); err != nil {
				break
			}
			ip, known := f.link.ip(f.data)
			if !known && unknown == nil {
				unknown = fmt.Errorf("frames of link type %d were left out: %w", f.link, ErrLinkType)
			}
			if p, ok := d.decode(f.time, f.iface, ip); ok && !yield(p, nil) {
				return
			}
		}
		if errors.Is(err, io.EOF) {
			err = unknown
		}
		if err != nil {
			yield(Packet{}, err)
		}
	}
}

// open returns a function that reads the next frame, and io.EOF after the last.
func open(f *file) (next func() (frame, error), err error) {
	magic, err := f.Peek(4)
	switch {
	case errors.Is(err, io.EOF):
		return nil, ErrFormat
	case err != nil:
		return nil, err
	case be.Uint32(magic) == blockSection:
		return (&pcapng{file: f}).next, nil
	case f.takeOrder(magic, pcapMicroseconds):
		return f.openPcap(time.Microsecond)
	case f.takeOrder(magic, pcapNanoseconds):
		return f.openPcap(time.Nanosecond)
	case be.Uint16(magic) == 0x1f8b:
		return nil, fmt.Errorf("%w, but a compressed one: pipe it through zcat", ErrFormat)
	}
	return nil, ErrFormat
}

// takeOrder reports whether some bytes are a magic number in either byte order, and adopts that.
func (f *file) takeOrder(data []byte, magic uint32) bool {
	for _, order := range [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if order.Uint32(data) == magic {
			f.order = order
			return true
		}
	}
	return false
}

// take reads bytes that must be there. They are valid until the next call.
func (f *file) take(size uint32) ([]byte, error) {
	if size > maxBlock {
		return nil, fmt.Errorf("%w: it claims a packet of %d bytes", ErrDamaged, size)
	}
	f.buffer = slices.Grow(f.buffer[:0], int(size))[:size]
	_, err := io.ReadFull(f, f.buffer)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = ErrCutShort
	}
	return f.buffer, err
}

// takeFirst is take for the start of a packet or a block, where the file may end instead.
func (f *file) takeFirst(size uint32) ([]byte, error) {
	if _, err := f.Peek(1); err != nil {
		return nil, err
	}
	return f.take(size)
}

const pcapHeader, pcapRecordHeader = 24, 16

func (f *file) openPcap(unit time.Duration) (next func() (frame, error), err error) {
	header, err := f.take(pcapHeader)
	if err != nil {
		return nil, err
	}
	link := linkType(f.order.Uint32(header[20:])) // the upper half is about frame checksums
	return func() (frame, error) {
		record, err := f.takeFirst(pcapRecordHeader)
		if err != nil {
			return frame{}, err
		}
		at := time.Unix(int64(f.order.Uint32(record)), int64(f.order.Uint32(record[4:]))*int64(unit))
		data, err := f.take(f.order.Uint32(record[8:]))
		return frame{time: at, link: link, data: data}, err
	}, nil
}
