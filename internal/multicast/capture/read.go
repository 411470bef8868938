package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"strings"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxBlock bounds what is read for one packet, and so what a file can make us allocate for it.
	maxBlock      = 16 << 20
	maxInterfaces = 1 << 16
	maxName       = 256
	// lastSecond is the end of the year 9999, past which times have no written form.
	lastSecond = 253_402_300_799
)

// Faults in a file.
var (
	ErrFormat   = errors.New("not a pcap or pcapng file")
	ErrCutShort = errors.New("the file ends in the middle of a packet, or gives it a wrong length")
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

// Read yields the Multicast DNS packets of a pcap or pcapng file, each valid
// until the next. An error comes last, after all that could be read.
func Read(r io.Reader) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		file := &io.LimitedReader{R: r, N: maxBlock}
		next, err := open(bufio.NewReader(file))
		var d decoder
		var unknown error
		for err == nil {
			var f frame
			file.N = maxBlock
			if f, err = next(); err != nil {
				err = explain(err)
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
		switch {
		case file.N == 0:
			err = fmt.Errorf("%w: there is no whole packet in %d MiB of it", ErrDamaged, maxBlock>>20)
		case errors.Is(err, io.EOF):
			err = unknown
		}
		if err != nil {
			yield(Packet{}, err)
		}
	}
}

// explain sorts pcapgo's errors, most of which have no type.
func explain(err error) error {
	var unreadable *fs.PathError
	switch {
	case err == nil || errors.Is(err, io.EOF) || errors.As(err, &unreadable):
		return err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return ErrCutShort
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// open returns a function that reads the next frame, and io.EOF after the last.
func open(file *bufio.Reader) (next func() (frame, error), err error) {
	magic, err := file.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch string(magic) {
	case "\x0a\x0d\x0d\x0a":
		return openPcapng(file)
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1": // each byte order and unit of time
		return openPcap(file)
	}
	if strings.HasPrefix(string(magic), "\x1f\x8b") {
		return nil, fmt.Errorf("%w, but a compressed one: pipe it through zcat", ErrFormat)
	}
	return nil, ErrFormat
}

func openPcap(file io.Reader) (next func() (frame, error), err error) {
	r, err := pcapgo.NewReader(file)
	return func() (frame, error) {
		data, info, err := r.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 { // it ends after a packet's header
			err = io.ErrUnexpectedEOF
		}
		return frame{time: info.Timestamp.Local(), link: linkType(r.LinkType()), data: data}, err
	}, explain(err)
}

func openPcapng(file io.Reader) (next func() (frame, error), err error) {
	r, err := pcapgo.NewNgReader(file, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	return func() (frame, error) {
		data, info, err := r.ZeroCopyReadPacketData()
		if err != nil {
			return frame{}, err
		}
		if r.NInterfaces() > maxInterfaces {
			return frame{}, fmt.Errorf("it has over %d interfaces", maxInterfaces)
		}
		ifc, err := r.Interface(info.InterfaceIndex)
		at := time.Unix(min(max(info.Timestamp.Unix(), 0), lastSecond), int64(info.Timestamp.Nanosecond()))
		return frame{at, strings.TrimRight(ifc.Name[:min(len(ifc.Name), maxName)], "\x00"), linkType(ifc.LinkType), data}, err
	}, explain(err)
}
