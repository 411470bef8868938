package ipc_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/wire"
)

// event is one entry of a recorded exchange between Apple's library and Apple's daemon.
type event struct {
	Hex, Kind, Channel, Call string
	FD                       bool
	Args, Callback           map[string]json.RawMessage
}

// replay follows one socket, knowing only what a daemon and a client would.
type replay struct {
	*testing.T
	busy    bool
	pending []byte
	request ipc.Request
	reply   ipc.Reply
	// calls are the library's calls whose requests have yet to be seen.
	calls []event
}

func TestRecordedExchangesDecodeAndEncodeByteForByte(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(lab.Shared(t, "ipc-transcripts"), "*.json"))
	if len(files) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			content, err := os.ReadFile(file)
			var transcript struct{ Events []event }
			if err := errors.Join(err, json.Unmarshal(content, &transcript)); err != nil {
				t.Fatal(err)
			}
			r := &replay{T: t}
			for _, e := range transcript.Events {
				r.follow(e)
			}
			if len(r.pending) > 0 || len(r.calls) > 0 {
				t.Errorf("left over: bytes %x, calls %v", r.pending, r.calls)
			}
		})
	}
}

func (r *replay) follow(e event) {
	message, err := hex.DecodeString(e.Hex)
	switch {
	case err != nil:
		r.Fatal(err)
	case len(e.Args) > 0:
		r.calls = append(r.calls, e)
	case e.Callback != nil:
		r.compare(e.Callback, replyFields(r.reply), ipc.FlagMoreComing)
	case e.Kind == "request":
		r.followRequest(message)
	case e.Kind == "status":
		r.followStatus(message, e.Channel)
	case e.Kind == "reply":
		header, size, headerErr := ipc.ParseHeader(message)
		r.reply, err = ipc.ParseReply(header, message[ipc.HeaderSize:])
		again, encodeErr := r.reply.Append(nil)
		if err := errors.Join(headerErr, err, encodeErr); err != nil || size != len(message)-ipc.HeaderSize || !bytes.Equal(again, message) {
			r.Errorf("reply %x became %x, %v", message, again, err)
		}
	}
}

func (r *replay) followRequest(part []byte) {
	r.pending = append(r.pending, part...)
	header, size, err := ipc.ParseHeader(r.pending)
	if err == nil && len(r.pending) < ipc.HeaderSize+size {
		return
	}
	message := r.pending
	r.pending = nil
	if faulty := strings.Contains(r.Name(), "bad-version") || strings.Contains(r.Name(), "oversize"); faulty || err != nil {
		if !faulty || !errors.Is(err, ipc.ErrFraming) {
			r.Errorf("header %x gives %v", message, err)
		}
		return
	}

	prefix := ipc.NoPrefix
	if r.busy && header.TakesPrefix() {
		prefix = ipc.PathPrefix
	}
	r.request, err = ipc.ParseRequest(header, prefix, message[ipc.HeaderSize:])
	if errors.Is(err, ipc.ErrUnknownOp) != strings.Contains(r.Name(), "unknown-op") || err != nil && !errors.Is(err, ipc.ErrUnknownOp) {
		r.Errorf("request %x gives %v", message, err)
	}
	if again, err := r.request.Append(nil); err != nil || !bytes.Equal(again, message) {
		r.Errorf("request %x became %x, %v", message, again, err)
	}
	if len(r.calls) > 0 {
		r.compare(r.calls[0].Args, requestFields(r.request), 0)
		r.calls = r.calls[1:]
	}
}

func (r *replay) followStatus(message []byte, channel string) {
	if (channel == "status") != (r.request.Prefix != ipc.NoPrefix) {
		r.Errorf("the status of %+v came on the %s channel", r.request, channel)
	}
	in := bytes.NewReader(message)
	code, _ := errors.AsType[ipc.Code](ipc.ReadStatus(in))
	again := ipc.AppendStatus(nil, code)
	if r.request.Op == ipc.OpGetProperty && code == ipc.OK {
		version, _ := ipc.ReadVersion(in)
		again = ipc.AppendVersion(nil, version)
	}
	if !bytes.Equal(again, message) {
		r.Errorf("status %x became %x", message, again)
	}
	r.busy = r.busy || code == ipc.OK && r.request.Op.IsLasting()
}

// compare checks our fields against those that Apple's library was given or gave. The library may add flags.
func (r *replay) compare(theirs map[string]json.RawMessage, ours map[string]string, added ipc.Flags) {
	for key, raw := range theirs {
		want := string(raw)
		_ = json.Unmarshal(raw, &want) // a number stays as it is
		got, onTheWire := ours[key]
		if key == "flags" && got != want {
			got = fmt.Sprint(uint32(r.reply.Flags | added))
		}
		if onTheWire && got != want || !onTheWire && key != "record" && key != "callback" {
			r.Errorf("%s is %q, want %q", key, got, want)
		}
	}
}

func commonFields(flags ipc.Flags, iface ipc.Interface, s ipc.Service, record ipc.Record, host string, port, external uint16, protocol ipc.Protocol) map[string]string {
	data := hex.EncodeToString([]byte(record.Data))
	return map[string]string{
		"flags": fmt.Sprint(flags), "interface": fmt.Sprint(uint32(iface)), "name": s.Instance, "regtype": s.RegType, "domain": s.Domain,
		"fullname": record.Name, "rrtype": fmt.Sprint(uint16(record.Type)), "rrclass": fmt.Sprint(uint16(record.Class)),
		"rdata": data, "txt": data, "ttl": fmt.Sprint(record.TTL), "host": cmp.Or(host, record.Name),
		"port": fmt.Sprint(port), "internal_port": fmt.Sprint(port), "external_port": fmt.Sprint(external), "protocol": fmt.Sprint(protocol),
	}
}

func requestFields(r ipc.Request) map[string]string {
	fields := commonFields(r.Flags, r.Interface, r.Service, r.Record, r.Host, r.Port, r.ExternalPort, r.Protocol)
	fields["property"] = r.Property
	for key, kind := range map[string]ipc.TLVType{"aaaa_policy": 3, "timestamp": ipc.TLVAge, "host_key_hash": ipc.TLVHostKey} {
		if value, ok := r.Word(kind); ok {
			fields[key] = fmt.Sprint(value)
		}
	}
	return fields
}

func replyFields(r ipc.Reply) map[string]string {
	fields := commonFields(r.Flags, r.Interface, r.Service, r.Record, r.Host, r.Port, r.ExternalPort, r.Protocol)
	addr, ok := wire.Record{Type: r.Type, Data: r.Data}.Addr()
	if !ok {
		addr = netip.AddrFrom4(r.ExternalAddress)
	}
	fields["error"], fields["address"] = fmt.Sprint(int32(r.Code)), addr.String()
	return fields
}
