package ipc_test

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/hail/hail/internal/ipc"
)

// FuzzMessage reads one message as a request and as a reply. What is accepted
// must encode to no more than it came from, and then read the same.
func FuzzMessage(f *testing.F) {
	service := ipc.Service{Instance: "Lab 2.1", RegType: "_ipp._tcp,_color", Domain: "local."}
	record := ipc.Record{Name: "printer.local.", Type: 16, Class: 1, Data: "\x03k=v", TTL: 120}
	for op := range ipc.ReplyRefusal + 1 {
		header := ipc.Header{Op: op, Options: ipc.TrailingTLVs}
		prefix := ipc.Prefix(op % 3)
		request, _ := ipc.Request{
			Header: header, Prefix: prefix, Service: service, Record: record, TLVs: []ipc.TLV{{Type: ipc.TLVAge, Value: "\x00\x00\x00\x09"}},
		}.Append(nil)
		reply, _ := ipc.Reply{Header: header, Service: service, Record: record}.Append(nil)
		if op <= ipc.OpDelegate {
			f.Add(request, uint8(prefix))
		} else if op >= ipc.OpCancel {
			f.Add(reply, uint8(prefix))
		}
	}
	f.Fuzz(func(t *testing.T, message []byte, prefix uint8) {
		header, size, err := ipc.ParseHeader(message)
		if err != nil {
			return
		}
		if size < 0 || size > ipc.MaxBody {
			t.Fatalf("a body of %d bytes was accepted", size)
		}
		// The stated size is left aside, so that a mutation need not keep it right.
		message = message[:min(len(message), ipc.HeaderSize+ipc.MaxBody)]
		checkReadsAgain(t, header, message, func(h ipc.Header, body []byte) (ipc.Request, error) {
			return ipc.ParseRequest(h, ipc.Prefix(prefix%3), body)
		})
		checkReadsAgain(t, header, message, ipc.ParseReply)
	})
}

type appender interface {
	Append([]byte) ([]byte, error)
}

func checkReadsAgain[M appender](t *testing.T, header ipc.Header, message []byte, parse func(ipc.Header, []byte) (M, error)) {
	t.Helper()
	body := bytes.Clone(message[ipc.HeaderSize:])
	first, err := parse(header, body)
	if err != nil {
		if !errors.Is(err, ipc.ErrField) && !errors.Is(err, ipc.ErrFraming) && !errors.Is(err, ipc.ErrUnknownOp) {
			t.Fatalf("a fault of no known kind: %v", err)
		}
		return
	}
	clear(body) // the daemon reuses its buffer, so a message may not point into it
	encoded, err := first.Append(nil)
	if err != nil || len(encoded) > len(message) {
		t.Fatalf("%+v came in %d bytes and encodes to %d, %v", first, len(message), len(encoded), err)
	}
	headerAgain, size, err := ipc.ParseHeader(encoded)
	if err != nil || headerAgain != header || ipc.HeaderSize+size != len(encoded) {
		t.Fatalf("header %+v comes back as %+v for %d bytes, %v", header, headerAgain, size, err)
	}
	second, err := parse(header, encoded[ipc.HeaderSize:])
	original, _ := parse(header, message[ipc.HeaderSize:])
	if err != nil || !reflect.DeepEqual(original, second) {
		t.Fatalf("%+v comes back as %+v, %v", original, second, err)
	}
}
