package ipc_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/hail/hail/internal/ipc"
)

func TestRequestLayout(t *testing.T) {
	want := ipc.Request{
		Header: ipc.Header{Op: ipc.OpRegisterService, Options: ipc.TrailingTLVs, Context: ipc.Context{1, 2}, RecordIndex: 3},
		Prefix: ipc.PortPrefix, StatusPort: 0x1234, Flags: ipc.FlagNoAutoRename, Interface: ipc.InterfaceLocalOnly,
		Service: ipc.Service{Instance: "A.B", RegType: "_x._tcp"}, Host: "h", Port: 80, Record: ipc.Record{Data: "\x01k"},
		TLVs: []ipc.TLV{{Type: 99, Value: "v"}},
	}
	const layout = "\x00\x00\x00\x01\x00\x00\x00\x24\x00\x00\x00\x02\x00\x00\x00\x05\x01\x02\x00\x00\x00\x00\x00\x00\x00\x00\x00\x03" +
		"\x12\x34\x00\x00\x00\x08\xff\xff\xff\xffA.B\x00_x._tcp\x00\x00h\x00\x00\x50\x00\x02\x01k\x00\x63\x00\x01v"
	if message, err := want.Append(nil); string(message) != layout {
		t.Errorf("encoded as %q, %v", message, err)
	}
	if got, err := ipc.ParseRequest(want.Header, ipc.PortPrefix, []byte(layout[ipc.HeaderSize:]+"\x00")); !reflect.DeepEqual(got, want) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
}

func TestBadBodies(t *testing.T) {
	const start = "\x00\x00\x00\x00\x00\x00\x00\x00"
	for name, tc := range map[string]struct {
		op   ipc.Op
		body string
		want error
	}{
		"bytes after the last field": {ipc.OpBrowse, start + "a\x00b\x00more", nil},
		"shorter than any":           {ipc.OpBrowse, start + "\x00", ipc.ErrFraming},
		"unterminated":               {ipc.OpBrowse, start + "a\x00bbb", ipc.ErrField},
		"the longest string":         {ipc.OpBrowse, start + strings.Repeat("a", 1008) + "\x00\x00", nil},
		"too long a string":          {ipc.OpBrowse, start + strings.Repeat("a", 1009) + "\x00\x00", ipc.ErrField},
		"too long an instance":       {ipc.OpResolve, start + strings.Repeat("a", 256) + "\x00\x00\x00", ipc.ErrField},
		"a blob past the end":        {ipc.OpUpdateRecord, "\x00\x00\x00\x00\x00\x09abcd", ipc.ErrField},
		"an unknown op":              {40, "", ipc.ErrUnknownOp},
	} {
		if _, err := ipc.ParseRequest(ipc.Header{Op: tc.op}, ipc.NoPrefix, []byte(tc.body)); !errors.Is(err, tc.want) {
			t.Errorf("%s gives %v, want %v", name, err, tc.want)
		}
	}
}

func TestStringWithAZeroByteCannotBeEncoded(t *testing.T) {
	reply := ipc.Reply{Header: ipc.Header{Op: ipc.ReplyBrowse}, Service: ipc.Service{Instance: "a\x00_evil._tcp."}}
	if got, err := reply.Append([]byte("earlier")); !errors.Is(err, ipc.ErrField) || string(got) != "earlier" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOnlyLoopbackTCPIsAnAddress(t *testing.T) {
	for text, valid := range map[string]bool{
		"/run/a": true, "a": true, "tcp://127.0.0.1:5354": true, "tcp://[::1]:1": true,
		"": false, "tcp://0.0.0.0:5354": false, "tcp://192.0.2.1:1": false, "tcp://127.0.0.1": false, "udp://127.0.0.1:1": false,
	} {
		if address, err := ipc.ParseAddress(text); (err == nil) != valid || valid && address.String() != text {
			t.Errorf("%q gives %v, %v", text, address, err)
		}
	}
}
