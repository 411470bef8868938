package doctor

import (
	"bytes"
	"testing"
)

const (
	query4 = "\x45\x00\x00\x28\x00\x00\x40\x00\xff\x11\x00\x00\xc0\x00\x02\x01\xe0\x00\x00\xfb\x14\xe9\x14\xe9"
	zeros  = "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	query6 = "\x60\x00\x00\x00\x00\x14\x11\xff\xfe\x80" + zeros + "\x01\xff\x02" + zeros + "\xfb\x14\xe9\x14\xe9"
)

func TestPacketsOnTheWire(t *testing.T) {
	changed := func(packet string, at int, to byte) string { return packet[:at] + string([]byte{to}) + packet[at+1:] }
	for packet, want := range map[string]string{
		query4: "192.0.2.1", query6: "fe80::1", query4[:23]: "", query6[:43]: "", "": "",
		changed(query4, 0, 0x4f): "", changed(query4, 6, 0x20): "", changed(query4, 9, 2): "", changed(query4, 19, 0xfc): "", changed(query4, 23, 0xeb): "",
		changed(query6, 6, 44): "", changed(query6, 25, 5): "",
	} {
		if source, ok := multicastDNSSource([]byte(packet)); ok != (want != "") || ok && source.String() != want {
			t.Errorf("%x is from %v, %v", packet, source, ok)
		}
	}
}

func FuzzPacketsOnTheWire(f *testing.F) {
	f.Add([]byte(query4))
	f.Add([]byte(query6))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if source, ok := multicastDNSSource(packet); ok && (!source.IsValid() || !bytes.Contains(packet, source.AsSlice())) {
			t.Errorf("%x is from %v", packet, source)
		}
	})
}
