package capture

import (
	"encoding/binary"
	"io"
)

// Format is a kind of capture file.
type Format uint8

// The formats. Only pcapng keeps the names of interfaces.
const (
	Pcap Format = iota
	Pcapng
)

// snapLength is longer than any packet, and is what tcpdump writes.
const snapLength = 262144

var le = binary.LittleEndian

// Writer writes packets as raw IP. Each goes out in one write, so the file can be read as it grows.
type Writer struct {
	w          io.Writer
	format     Format
	interfaces map[string]uint32
}

// NewWriter starts a file.
func NewWriter(w io.Writer, format Format) (*Writer, error) {
	header := words(nil, pcapMicroseconds, 2|4<<16, 0, 0, snapLength, uint32(linkRaw)) // version 2.4
	if format == Pcapng {
		header = appendBlock(nil, blockSection, words(nil, byteOrderMagic, 1, 0xffffffff, 0xffffffff)) // version 1.0, of unknown length
	}
	_, err := w.Write(header)
	return &Writer{w, format, map[string]uint32{}}, err
}

// Write adds a packet.
func (w *Writer) Write(p Packet) error {
	ip := appendIP(nil, p)
	kept, whole := uint32(len(ip)), uint32(len(ip)+p.Missing)
	var out []byte
	if w.format == Pcap {
		out = append(words(out, uint32(p.Time.Unix()), uint32(p.Time.Nanosecond()/1000), kept, whole), ip...)
	} else {
		id, described := w.interfaces[p.Interface]
		if !described {
			id = uint32(len(w.interfaces))
			w.interfaces[p.Interface], out = id, appendBlock(out, blockInterface, describe(p.Interface))
		}
		ticks := p.Time.UnixMicro()
		out = appendBlock(out, blockEnhancedPacket, append(words(nil, id, uint32(ticks>>32), uint32(ticks), kept, whole), ip...))
	}
	_, err := w.w.Write(out)
	return err
}

func describe(name string) []byte {
	body := words(nil, uint32(linkRaw), snapLength)
	if name == "" {
		return body
	}
	return words(appendPadded(words(body, optionName|uint32(len(name))<<16), []byte(name)), optionEnd)
}

func appendBlock(b []byte, kind uint32, body []byte) []byte {
	length := uint32(blockOverhead + padded(len(body)))
	return words(appendPadded(words(b, kind, length), body), length)
}

func appendPadded(b, data []byte) []byte {
	return append(append(b, data...), make([]byte, padded(len(data))-len(data))...)
}

func words(b []byte, values ...uint32) []byte {
	for _, value := range values {
		b = le.AppendUint32(b, value)
	}
	return b
}
