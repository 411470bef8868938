package dso_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

// push wraps notifications, which start at offset 16, in a message.
func push(notifications string) []byte {
	notifications = strings.ReplaceAll(notifications, " ", "")
	packet, err := hex.DecodeString(fmt.Sprintf("0000300000000000000000000041%04x%s", len(notifications)/2, notifications))
	if err != nil {
		panic(err)
	}
	return packet
}

var notifications = []struct {
	bytes, want string
	err         error
}{
	{bytes: "016100 000c 0001 00000000 0004 0162c010", want: "0 a. 0 IN PTR b.a."},
	{bytes: "016100 0001 0001 ffffffff 0004 c0000201", want: "1 a. 0 IN A 192.0.2.1"},
	{bytes: "016100 002a 0001 ffffffff 0000", want: `1 a. 0 IN TYPE42 \# 0`},
	{bytes: "016100 0001 0001 fffffffe 0000", want: `2 a. 0 IN A \# 0`},
	{bytes: "016100 0000 00ff fffffffe 0000", want: `2 a. 0 ANY ANY \# 0`},
	{bytes: "016100 0001 0001 80000000 0001 00  c010 00ff 0001 fffffffe 0000", want: `2 a. 0 IN ANY \# 0`},
	{bytes: "", err: dso.ErrBadPush},
	{bytes: "016100 00ff 0001 00000001 0000", err: dso.ErrBadPush},
	{bytes: "016100 0010 00ff ffffffff 0000", err: dso.ErrBadPush},
	{bytes: "016100 0010 0001 fffffffe 0001 00", err: dso.ErrBadPush},
	{bytes: "016100 000a 0001 00000001 3fe2" + strings.Repeat("00", 0x3fe2), err: dso.ErrBadPush},
	{bytes: "016100 0001 0001 00000001 0003 c00002", err: wire.ErrBadData},
	{bytes: "016100 0001 0001 00000001 0004 c00002", err: dso.ErrMalformed},
	{bytes: "016100 0001 0001 0000", err: dso.ErrMalformed},
	{bytes: "c010 0001 0001 fffffffe 0000", err: wire.ErrBadPointer},
}

func TestReadingNotifications(t *testing.T) { // RFC 8765 §6.3.1
	for _, c := range notifications {
		m, err := dso.Parse(push(c.bytes))
		if err != nil {
			t.Fatal(err)
		}
		changes, err := m.TLVs[0].Changes()
		var got string
		for _, change := range changes {
			got += fmt.Sprint(change.Op, " ", change.Record)
		}
		if got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%.80s: got %q, %v; want %q, %v", c.bytes, got, err, c.want, c.err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range notifications {
		if len(c.bytes) < 100 {
			f.Add(push(c.bytes))
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		if !dso.Is(packet) {
			return
		}
		m, err := dso.Parse(packet)
		if err != nil {
			return
		}
		if again := m.AppendFrame(nil); !slices.Equal(again[6:], packet[4:]) {
			t.Fatalf("became %x", again)
		}
		for _, tlv := range m.TLVs {
			_, _ = tlv.Question()
			_, _ = tlv.Record()
			changes, _ := tlv.Changes()
			changes = slices.DeleteFunc(changes, func(c dso.Change) bool { return !c.Fits() })
			var again []dso.Change
			for rest := changes; len(rest) > 0; {
				var frame []byte
				frame, rest = dso.AppendPush(nil, rest)
				pushed, _ := dso.Parse(frame[2:])
				some, _ := pushed.TLVs[0].Changes()
				again = append(again, some...)
			}
			if !slices.Equal(again, changes) {
				t.Fatalf("%v became %v", changes, again)
			}
		}
	})
}
