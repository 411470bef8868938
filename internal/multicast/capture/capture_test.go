package capture_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/capture"
)

// The files here are laid out by hand, most of them big-endian, which the writer never is.

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func size(text string) int { return len(unhex(text)) }

const (
	udp     = "14e9 14e9 0014 0000 68656c6c6f2c20776f726c64" // "hello, world"
	group6  = "fe800000000000000000000000000001 ff0200000000000000000000000000fb"
	heard4  = " 192.0.2.1:5353 224.0.0.251:5353 255 hello, world"
	heard6  = " [fe80::1]:5353 [ff02::fb]:5353 255 hello, world"
	macs    = "01005e0000fb 020000000001"
	section = "0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c"
)

func ipv4(fragment, payload string) string {
	return fmt.Sprintf("4500 %04x 0007 %s ff11 0000 c0000201 e00000fb %s", 20+size(payload), fragment, payload)
}

func ipv6(next, payload string) string {
	return fmt.Sprintf("60000000 %04x %s ff %s %s", size(payload), next, group6, payload)
}

// pcap has its frames at 1.000002 s.
func pcap(link int, frames ...string) string {
	file := fmt.Sprintf("a1b2c3d4 0002 0004 00000000 00000000 0000ffff %08x", link)
	for _, frame := range frames {
		file += fmt.Sprintf("00000001 00000002 %08x %08[1]x %s", size(frame), frame)
	}
	return file
}

func block(kind int, body string) string {
	body += strings.Repeat("00", -size(body)&3)
	return fmt.Sprintf("%08x %08x %s %08[2]x", kind, size(body)+12, body)
}

func enhanced(iface int, ticks uint64, frame string) string {
	return block(6, fmt.Sprintf("%08x %016x %08x %08[3]x %s", iface, ticks, size(frame), frame))
}

func read(file []byte) (packets []string, err error) {
	for p, err := range capture.Read(bytes.NewReader(file)) {
		if err != nil {
			return packets, err
		}
		text := fmt.Sprintf("%d%s %v %v %d %s", p.Time.UnixNano(), p.Interface, p.Source, p.Destination, p.HopLimit, p.Data)
		packets = append(packets, text+strings.Repeat("?", p.Missing))
	}
	return packets, nil
}

var (
	plain4, plain6 = ipv4("0000", udp), ipv6("11", udp)
	rawInterface   = block(1, "0065 0000 00000000")
	both           = []string{"1000002000" + heard4, "1000002000" + heard6}
	start, end     = "14e9 14e9 0014 0000 68656c6c6f2c2077", "6f726c64"
)

var files = map[string]struct {
	file string
	want []string
	err  error
}{
	"Ethernet, padded":  {file: pcap(1, macs+"0800"+plain4+"00000000", macs+"86dd"+plain6+"00000000", macs+"0806"+plain4, "00"), want: both},
	"VLANs":             {file: pcap(1, macs+"8100 000a 0800"+plain4, macs+"88a8 0001 8100 000a 86dd"+plain6, macs+"8100 00"), want: both},
	"loopback":          {file: pcap(0, "02000000"+plain4, "1e000000"+plain6, "02"), want: both},
	"cooked":            {file: pcap(113, "0000 0001 0006 0200000000010000 0800"+plain4), want: both[:1]},
	"cooked, version 2": {file: pcap(276, "86dd 0000 00000002 0001 00 06 0200000000010000"+plain6), want: both[1:]},
	"options and extensions": {want: both, file: pcap(101,
		"4600 002c 0000 4000 ff11 0000 c0000201 e00000fb 01010100"+udp, ipv6("00", "3c00 010400000000 1100 010400000000"+udp))},
	"other traffic": {file: pcap(101, ipv4("0000", "0035 0035 0008 0000"), ipv6("06", udp), ipv4("0000", "14e9 14e9 0007 0000"), ipv4("0000", "14e9"))},
	"fragments, in any order and twice": {want: both, file: pcap(101,
		ipv4("0002", end), ipv6("2c", "1100 0001 00000009"+start), ipv4("0002", end), ipv4("2000", start), ipv6("2c", "1100 0010 00000009"+end))},
	"fragments with a gap": {file: pcap(101, ipv4("2000", start), ipv4("0003", end), ipv6("2c", "1100 0001 00000009"+start), ipv6("2c", "1100 0010 00000008"+end))},
	"a short snap length":  {file: pcap(101, strings.TrimSuffix(plain4, end)), want: []string{strings.TrimSuffix(both[0], "orld") + "????"}},
	"nanoseconds":          {file: strings.Replace(pcap(228, plain4), "a1b2c3d4", "a1b23c4d", 1), want: []string{"1000000002" + heard4}},
	"pcapng": {
		file: section + rawInterface + block(1, "0001 0000 00000000 0002 0003 656e3000 0009 0001 83000000 000e 0008 0000000000000064") +
			block(0xbad, "00") + enhanced(0, 1_500_000, plain4) + enhanced(1, 9, macs+"86dd"+plain6) + block(3, "00000028"+plain4) +
			block(2, "0000 0000 0000000000000001 00000028 00000028"+plain4) +
			section + block(1, "0065 0000 00000000 0009 0001 09000000") + enhanced(0, 7, plain4),
		want: []string{"1500000000" + heard4, "101125000000en0" + heard6, "0" + heard4, "1000" + heard4, "7" + heard4},
	},

	"nothing":                {err: capture.ErrFormat},
	"text":                   {file: "68656c6c6f", err: capture.ErrFormat},
	"gzip":                   {file: "1f8b0800", err: capture.ErrFormat},
	"half a header":          {file: "a1b2c3d4 0002", err: capture.ErrCutShort},
	"half a packet":          {file: strings.TrimSuffix(pcap(101, plain4, plain6), end), want: both[:1], err: capture.ErrCutShort},
	"only a packet's header": {file: strings.TrimSuffix(pcap(101, plain4, plain6), plain6), want: both[:1], err: capture.ErrCutShort},
	"a vast packet":          {file: pcap(101) + "00000000 00000000 ffffffff ffffffff", err: capture.ErrDamaged},
	"Wi-Fi frames":           {file: section + block(1, "007f 0000 00000000") + rawInterface + enhanced(0, 0, plain4) + enhanced(1, 1000002, plain4), want: both[:1], err: capture.ErrLinkType},
	"no such interface":      {file: section + rawInterface + section + enhanced(0, 0, plain4), err: capture.ErrDamaged},
	"a block of nothing":     {file: section + "00000006 00000000", err: capture.ErrCutShort},
	"two lengths":            {file: section + "00000006 0000000c 00000010", err: capture.ErrCutShort},
	"a packet past its end":  {file: section + rawInterface + block(6, "00000000 0000000000000000 0000ffff 00000000"), err: capture.ErrCutShort},
	"a unit of no time":      {file: section + block(1, "0065 0000 00000000 0009 0001 c0000000"), err: capture.ErrDamaged},
}

func TestReading(t *testing.T) {
	for name, c := range files {
		if got, err := read(unhex(c.file)); !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("%s:\ngot  %q, %v\nwant %q, %v", name, got, err, c.want, c.err)
		}
	}
}

func TestAVastBlockIsNotReadToItsEnd(t *testing.T) {
	file := append(unhex(section+rawInterface+"00000006 7ffffff0 00000000 0000000000000000 7fffff00 7fffff00"), make([]byte, 20<<20)...)
	if _, err := read(file); !errors.Is(err, capture.ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestFragmentsThatWaitAreBounded(t *testing.T) {
	frames := []string{ipv4("2000", start)}
	for id := range 80 { // 5 MB
		frames = append(frames, ipv6("2c", fmt.Sprintf("1100 0001 %08x", id)+strings.Repeat("00", 65_000)))
	}
	for others, want := range map[int]int{10: 1, 80: 0} {
		got, err := read(unhex(pcap(101, append(slices.Clone(frames[:1+others]), ipv4("0002", end))...)))
		if len(got) != want || err != nil {
			t.Errorf("after %d others: %q, %v", others, got, err)
		}
	}
}

func TestWriting(t *testing.T) {
	p := capture.Packet{
		Time: time.Unix(1, 2000), Interface: "en0", HopLimit: 255, Data: []byte("a"),
		Source: netip.MustParseAddrPort("192.0.2.1:5353"), Destination: netip.MustParseAddrPort("224.0.0.251:5353"),
	}
	const ip = "4500 001d 0000 0000 ff11 18d3 c0000201 e00000fb 14e9 14e9 0009 d20c 61"
	packetBlock := "06000000 40000000 01000000 00000000 d0d19a3b 1d000000 1d000000" + ip + "000000 40000000"
	for format, want := range map[capture.Format]string{
		capture.Pcap: "d4c3b2a1 0200 0400 00000000 00000000 00000400 65000000" + strings.Repeat("01000000 02000000 1d000000 1d000000"+ip, 2),
		capture.Pcapng: "0a0d0d0a 28000000 4d3c2b1a 0100 0000 ffffffffffffffff 0400 0400 6861696c 00000000 28000000" +
			"01000000 20000000 6500 0000 00000400 0900 0100 09000000 00000000 20000000" + // for packets of no known interface
			"01000000 28000000 6500 0000 00000400 0200 0300 656e3000 0900 0100 09000000 00000000 28000000" + packetBlock + packetBlock,
	} {
		var file bytes.Buffer
		w, err := capture.NewWriter(&file, format)
		if err := errors.Join(err, w.Write(p), w.Write(p)); err != nil || !bytes.Equal(file.Bytes(), unhex(want)) {
			t.Errorf("%v\ngot  %x\nwant %x", err, file.Bytes(), unhex(want))
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range files {
		f.Add(unhex(c.file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var copied bytes.Buffer
		w, _ := capture.NewWriter(&copied, capture.Pcapng)
		var want, got []string
		for p, err := range capture.Read(bytes.NewReader(file)) {
			// Times are written in nanoseconds, which run out in 2262.
			if err == nil && len(p.Data) < 60_000 && p.Time.Year() < 2262 && w.Write(p) == nil {
				want = append(want, fmt.Sprint(p.Time.UnixMicro(), p.Source, p.Destination, string(p.Data)))
			}
		}
		for p, err := range capture.Read(&copied) {
			if got = append(got, fmt.Sprint(p.Time.UnixMicro(), p.Source, p.Destination, string(p.Data))); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("wrote %q, and read %q", want, got)
		}
	})
}
