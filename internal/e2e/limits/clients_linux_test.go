package limits

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/wire"
)

func (s *siege) connect() net.Conn {
	s.t.Helper()
	conn, err := net.Dial("unix", s.host.Socket)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	return conn
}

func write(conn net.Conn, requests ...ipc.Request) (err error) {
	var messages []byte
	for _, r := range requests {
		if messages, err = r.Append(messages); err != nil {
			return err
		}
	}
	_ = conn.SetDeadline(time.Now().Add(lab.Patience)) // the write will fail if this did
	_, err = conn.Write(messages)
	return err
}

func try(conn net.Conn, r ipc.Request) error {
	if err := write(conn, r); err != nil {
		return err
	}
	return ipc.ReadStatus(conn)
}

func (s *siege) call(conn net.Conn, r ipc.Request) {
	s.t.Helper()
	if err := try(conn, r); err != nil {
		s.t.Fatalf("request %d: %v", r.Op, err)
	}
}

func (s *siege) nextReply(conn net.Conn) ipc.Reply {
	s.t.Helper()
	read := func(size int) []byte {
		b := make([]byte, size)
		_ = conn.SetReadDeadline(time.Now().Add(lab.Patience)) // the read will fail if this did
		if err := binary.Read(conn, binary.BigEndian, b); err != nil {
			s.t.Fatalf("no reply came: %v", err)
		}
		return b
	}
	header, size, headerErr := ipc.ParseHeader(read(ipc.HeaderSize))
	reply, err := ipc.ParseReply(header, read(size))
	if err := errors.Join(headerErr, err); err != nil {
		s.t.Fatal(err)
	}
	return reply
}

var share = ipc.Request{Header: ipc.Header{Op: ipc.OpConnection}}

// numbered is a request on a shared socket, which is answered only if it is refused.
func numbered(op ipc.Op, i int, record ipc.Record) ipc.Request {
	r := ipc.Request{Header: ipc.Header{Op: op, Options: ipc.NoStatus | ipc.NoReply, RecordIndex: uint32(i)}, Record: record}
	binary.BigEndian.PutUint64(r.Context[:], uint64(i))
	return r
}

// pour makes requests in batches, with an honest question after each.
func (s *siege) pour(conn net.Conn, count int, request func(i int) ipc.Request) {
	s.t.Helper()
	var batch []ipc.Request
	for i := range count {
		if batch = append(batch, request(i)); len(batch) == 1000 || i == count-1 {
			if err := write(conn, batch...); err != nil {
				s.t.Fatal(err)
			}
			batch = batch[:0]
			s.wantAnswer()
		}
	}
}

func (s *siege) wantRefusal(conn net.Conn, first int) {
	s.t.Helper()
	if r := s.nextReply(conn); r.Op != ipc.ReplyRefusal || r.Code != ipc.Refused || binary.BigEndian.Uint64(r.Context[:]) != uint64(first) {
		s.t.Errorf("got %+v; want request %d to be the first refused", r, first)
	}
}

func (s *siege) wantNewClientServed() {
	lab.Eventually(s.t, "a new client is served", func() bool {
		return try(s.connect(), ipc.Request{Header: ipc.Header{Op: ipc.OpEnumerateDomains}, Flags: ipc.FlagBrowseDomains}) == nil
	})
}

func TestFloodOfConnections(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, usualCap, "")
		earlier := s.connect()
		s.call(earlier, share)
		var admitted []net.Conn
		for i := range ipcserver.DefaultConnectionsPerUser + 1000 {
			if conn := s.connect(); try(conn, share) == nil {
				admitted = append(admitted, conn)
			} else {
				conn.Close()
			}
			if i%100 == 0 {
				s.wantAnswer()
			}
		}
		if got := 1 + len(admitted); got != ipcserver.DefaultConnectionsPerUser {
			t.Errorf("%d connections were admitted", got)
		}

		query := numbered(ipc.OpQuery, 1, ipc.Record{Name: hostName.String(), Type: wire.TypeA, Class: wire.ClassIN})
		query.Options = ipc.NoStatus
		if err := write(earlier, query); err != nil || s.nextReply(earlier).Data != wire.Data(s.host.IPv4.AsSlice()) {
			t.Errorf("a client from before the flood was not answered: %v", err)
		}
		admitted[0].Close()
		s.wantNewClientServed()
		wantInLog(t, s.lift(), "limit=connections_per_user")
	})
}

func TestFloodOfOperations(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, 512, "")
		conn := s.connect()
		s.call(conn, share)
		s.pour(conn, ipcserver.DefaultOperationsPerUser+1000, func(i int) ipc.Request {
			r := numbered(ipc.OpQuery, i, ipc.Record{Name: fmt.Sprint(i, ".local"), Type: wire.TypeA, Class: wire.ClassIN})
			r.Interface = ipc.InterfaceLocalOnly
			return r
		})
		s.wantRefusal(conn, ipcserver.DefaultOperationsPerUser)
		conn.Close()
		s.wantNewClientServed()
		wantInLog(t, s.lift(), "limit=operations_per_user")
	})
}

// A name's unique records and its types are searched at each change, so without a bound they would stall the daemon.
func TestFloodOfRecordsUnderOneName(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, usualCap, "")
		for _, flags := range []ipc.Flags{ipc.FlagUnique, ipc.FlagShared} {
			conn := s.connect()
			s.call(conn, share)
			s.pour(conn, 20_000, func(i int) ipc.Request {
				r := numbered(ipc.OpRegisterRecord, i, ipc.Record{Name: fmt.Sprint(flags, ".local"), Type: wire.TypeNULL, Class: wire.ClassIN})
				if r.Flags, r.Data = flags, wire.Data(strconv.Itoa(i)); flags == ipc.FlagShared {
					r.Type = wire.Type(1000 + i)
				}
				return r
			})
			s.wantRefusal(conn, 1024)
			conn.Close()
			s.wantNewClientServed()
		}
		s.lift()
	})
}

func TestClientThatNeverReads(t *testing.T) {
	run(t, func(l *lab.Lab) {
		s := besiegeDaemon(t, l, 2*usualCap, "")
		conn := s.connect()
		s.call(conn, share)
		big := numbered(ipc.OpRegisterRecord, 0, ipc.Record{Name: "big.local", Type: wire.TypeNULL, Class: wire.ClassIN, Data: wire.Data(make([]byte, 8000))})
		big.Flags, big.Interface = ipc.FlagShared, ipc.InterfaceLocalOnly
		query := numbered(ipc.OpQuery, 1, big.Record)
		query.Options, query.Interface = ipc.NoStatus, ipc.InterfaceLocalOnly

		err, asked := write(conn, big), 0
		for ; err == nil && asked < 50_000; asked++ { // 400 MB of replies
			err = write(conn, query)
		}
		if err == nil || asked*len(big.Data) < ipcserver.DefaultQueuedBytes*9/10 {
			t.Errorf("after %d replies went unread, writing gives %v", asked, err)
		}
		s.wantNewClientServed()
		wantInLog(t, s.lift(), "limit=client_queue_bytes")
	})
}
