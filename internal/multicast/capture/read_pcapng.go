package capture

import (
	"fmt"
	"math/bits"
	"strings"
	"time"
)

// The blocks and options of pcapng that matter here.
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockOldPacket      = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6

	optionEnd        = 0
	optionName       = 2
	optionResolution = 9
	optionTimeOffset = 14

	byteOrderMagic = 0x1a2b3c4d
)

const (
	// blockOverhead is a block's type, and its length before and after.
	blockOverhead = 12
	maxInterfaces = 1 << 16
	maxName       = 256
	// lastSecond is the end of the year 9999, past which times have no written form.
	lastSecond = 253_402_300_799
)

// pcapng reads a file of sections, each with its own byte order and interfaces.
type pcapng struct {
	*file
	interfaces []fileInterface
}

type fileInterface struct {
	name      string
	link      linkType
	perSecond uint64
	offset    int64 // seconds
}

func (f *pcapng) next() (frame, error) {
	for {
		kind, body, err := f.block()
		switch {
		case err != nil:
			return frame{}, err
		case kind == blockSection:
			f.interfaces = nil
		case kind == blockInterface:
			if err := f.addInterface(body); err != nil {
				return frame{}, err
			}
		case kind == blockEnhancedPacket || kind == blockOldPacket || kind == blockSimplePacket:
			return f.packet(kind, body)
		}
	}
}

func (f *pcapng) block() (kind uint32, body []byte, err error) {
	head, err := f.takeFirst(8)
	if err != nil {
		return 0, nil, err
	}
	if be.Uint32(head) == blockSection {
		if magic, err := f.Peek(4); err != nil || !f.takeOrder(magic, byteOrderMagic) {
			return 0, nil, ErrFormat
		}
	}
	kind, length := f.order.Uint32(head), f.order.Uint32(head[4:])
	if length < blockOverhead || length%4 != 0 {
		return 0, nil, fmt.Errorf("%w: a block of %d bytes", ErrDamaged, length)
	}
	if body, err = f.take(length - 8); err != nil {
		return 0, nil, err
	}
	if f.order.Uint32(body[len(body)-4:]) != length {
		return 0, nil, fmt.Errorf("%w: a block's two lengths differ", ErrDamaged)
	}
	return kind, body[:len(body)-4], nil
}

func (f *pcapng) addInterface(body []byte) error {
	if len(body) < 8 || len(f.interfaces) == maxInterfaces {
		return fmt.Errorf("%w: an interface is cut short, or there are over %d", ErrDamaged, maxInterfaces)
	}
	ifc := fileInterface{link: linkType(f.order.Uint16(body)), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4 && f.order.Uint16(options) != optionEnd; {
		code, size := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		value := options[4:min(4+size, len(options))]
		options = options[min(4+padded(size), len(options)):]
		switch {
		case code == optionName:
			ifc.name = strings.TrimRight(string(value[:min(len(value), maxName)]), "\x00")
		case code == optionTimeOffset && len(value) == 8:
			ifc.offset = int64(f.order.Uint64(value))
		case code == optionResolution && len(value) == 1:
			if ifc.perSecond = resolution(value[0]); ifc.perSecond == 0 {
				return fmt.Errorf("%w: an interface's unit of time is too small", ErrDamaged)
			}
		}
	}
	f.interfaces = append(f.interfaces, ifc)
	return nil
}

func padded(size int) int { return (size + 3) &^ 3 }

// resolution reads a power of ten, or of two if the top bit is set. It returns 0 for one that overflows.
func resolution(code byte) (perSecond uint64) {
	switch {
	case code&0x80 != 0:
		return 1 << (code & 0x7f)
	case code > 19:
		return 0
	}
	for perSecond = 1; code > 0; code-- {
		perSecond *= 10
	}
	return perSecond
}

func (f *pcapng) packet(kind uint32, body []byte) (frame, error) {
	const simpleHeader, fullHeader = 4, 20
	var id uint32
	var ticks uint64
	var data []byte
	switch {
	case kind == blockSimplePacket && len(body) >= simpleHeader: // it has no time, and IP's own length ends it
		data = body[simpleHeader:]
	case len(body) < fullHeader || uint64(f.order.Uint32(body[12:])) > uint64(len(body)-fullHeader):
		return frame{}, fmt.Errorf("%w: a packet is longer than its block", ErrDamaged)
	default:
		if id = f.order.Uint32(body); kind == blockOldPacket {
			id = uint32(f.order.Uint16(body))
		}
		ticks = uint64(f.order.Uint32(body[4:]))<<32 | uint64(f.order.Uint32(body[8:]))
		data = body[fullHeader : fullHeader+f.order.Uint32(body[12:])]
	}
	if id >= uint32(len(f.interfaces)) {
		return frame{}, fmt.Errorf("%w: a packet is from an interface that it does not describe", ErrDamaged)
	}
	ifc := f.interfaces[id]
	high, low := bits.Mul64(ticks%ifc.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, ifc.perSecond)
	seconds := min(max(int64(ticks/ifc.perSecond)+ifc.offset, 0), lastSecond)
	return frame{time.Unix(seconds, int64(nanoseconds)), ifc.name, ifc.link, data}, nil
}
