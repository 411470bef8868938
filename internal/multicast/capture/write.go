package capture

import (
	"bufio"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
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

// Writer writes packets as raw IP. Each goes out in one write, so the file can be read as it grows.
type Writer struct {
	file *bufio.Writer
	// One of these is set.
	pcap   *pcapgo.Writer
	pcapng *pcapgo.NgWriter

	interfaces map[string]int
}

// NewWriter starts a file.
func NewWriter(to io.Writer, format Format) (w *Writer, err error) {
	w = &Writer{file: bufio.NewWriterSize(to, snapLength), interfaces: map[string]int{"": 0}}
	if format == Pcap {
		w.pcap = pcapgo.NewWriter(w.file)
		err = w.pcap.WriteFileHeader(snapLength, layers.LinkTypeRaw)
	} else {
		options := pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "hail"}}
		w.pcapng, err = pcapgo.NewNgWriterInterface(w.file, describe(""), options)
	}
	if err != nil {
		return nil, err
	}
	return w, w.flush()
}

// Write adds a packet.
func (w *Writer) Write(p Packet) (err error) {
	ip := appendIP(nil, p)
	info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(ip), Length: len(ip) + p.Missing}
	if w.pcap != nil {
		err = w.pcap.WritePacket(info, ip)
	} else if info.InterfaceIndex, err = w.interfaceIndex(p.Interface); err == nil {
		err = w.pcapng.WritePacket(info, ip)
	}
	if err != nil {
		return err
	}
	return w.flush()
}

func (w *Writer) interfaceIndex(name string) (index int, err error) {
	index, described := w.interfaces[name]
	if !described {
		index, err = w.pcapng.AddInterface(describe(name))
		w.interfaces[name] = index
	}
	return index, err
}

func describe(name string) pcapgo.NgInterface {
	return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeRaw, SnapLength: snapLength}
}

func (w *Writer) flush() error {
	if w.pcapng != nil {
		if err := w.pcapng.Flush(); err != nil {
			return err
		}
	}
	return w.file.Flush()
}
