//go:build unix

package ipcclient_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/wire"
)

// mockDaemon takes every query, and passes it on.
type mockDaemon struct {
	hasProperties bool
	queries       chan ipc.Request
}

func (d mockDaemon) dial(context.Context) (*ipcclient.Conn, error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, err
	}
	var ends [2]net.Conn
	for i, fd := range pair {
		file := os.NewFile(uintptr(fd), "pair")
		ends[i], err = net.FileConn(file)
		if err := errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
	}
	go d.serve(ends[1].(*net.UnixConn))
	return ipcclient.NewConn(ends[0]), nil
}

// serve ends at any fault, which the client sees as the socket closing.
func (d mockDaemon) serve(conn *net.UnixConn) {
	defer conn.Close()
	for start := make([]byte, ipc.HeaderSize); ; {
		if _, err := io.ReadFull(conn, start); err != nil {
			return
		}
		header, size, _ := ipc.ParseHeader(start)
		body, prefix := make([]byte, size), ipc.NoPrefix
		if header.Op == ipc.OpQuery && header.TakesPrefix() {
			prefix = ipc.PathPrefix
			_, _ = io.ReadFull(conn, body[:size-1])
			confirmOnPassedSocket(conn, body[size-1:])
		} else {
			_, _ = io.ReadFull(conn, body)
		}
		switch r, _ := ipc.ParseRequest(header, prefix, body); {
		case r.Op == ipc.OpQuery:
			d.queries <- r
		case r.Op == ipc.OpConnection:
			_, _ = conn.Write(ipc.AppendStatus(nil, ipc.OK))
		case d.hasProperties:
			_, _ = conn.Write(ipc.AppendVersion(nil, 1))
		default:
			_, _ = conn.Write(ipc.AppendStatus(nil, ipc.BadParam))
		}
	}
}

func confirmOnPassedSocket(conn *net.UnixConn, lastByte []byte) {
	control := make([]byte, syscall.CmsgSpace(4))
	_, size, _, _, _ := conn.ReadMsgUnix(lastByte, control)
	messages, _ := syscall.ParseSocketControlMessage(control[:size])
	for _, message := range messages {
		fds, _ := syscall.ParseUnixRights(&message)
		_, _ = syscall.Write(fds[0], ipc.AppendStatus(nil, ipc.OK))
		syscall.Close(fds[0])
	}
}

func TestALargeBrowsesQueriesArePipelinedWherePossibleAndAddressesGoFirst(t *testing.T) {
	const instances = 100
	for _, isHail := range []bool{true, false} {
		daemon := mockDaemon{isHail, make(chan ipc.Request, instances+1)}
		client, err := ipcclient.Connect(t.Context(), daemon.dial, slog.Default())
		if err != nil {
			t.Fatal(err)
		}
		kinds := append(slices.Repeat([]wire.Type{wire.TypeSRV}, instances), wire.TypeAAAA)
		client.Loop().Do(func() {
			for i, kind := range kinds {
				q := wire.Question{Name: wire.MustParseName(fmt.Sprint(i, ".local")), Type: kind, Class: wire.ClassIN}
				client.Watch(discovery.Query{Question: q}, func(discovery.Answer) {})
			}
		})
		for i := range kinds {
			r, want := <-daemon.queries, fmt.Sprint((i+instances)%len(kinds), ".local.")
			if pipelined := r.Options&ipc.NoStatus != 0; r.Name != want || pipelined != isHail {
				t.Fatalf("query %d is for %s, and pipelined is %t; want %s and %t", i, r.Name, pipelined, want, isHail)
			}
		}
		client.Close()
	}
}
