// Package avahisocket serves the line protocol through which libnss-mdns asks
// Avahi for names and addresses. A connection carries one command.
package avahisocket

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/peercred"
	"github.com/hail/hail/internal/status"
)

// Path is where libnss-mdns looks.
const Path = "/run/avahi-daemon/socket"

const (
	maxClients = 1024
	// maxBrowsers keeps the clients that may stay for good from taking every seat.
	maxBrowsers = 64
	// maxLine has room for a command and a name with every byte escaped.
	maxLine = 2048
	// maxQueuedLines bounds what waits for a client that browses and does not read.
	maxQueuedLines = 256
	// patience is how long a client may take over its command, or over reading a line.
	patience = 10 * time.Second
)

// Door serves one listener.
type Door struct {
	session *avahi.Session
	loop    *loop.Loop
	log     *slog.Logger
	stop    context.CancelFunc
	tasks   sync.WaitGroup
	// seats holds a value for each client.
	seats chan struct{}

	// The rest belongs to the loop.
	commands   map[*command]bool
	browsers   int
	complaints loop.Throttle
}

// command is one that is running.
type command struct {
	process   status.Process
	operation discovery.Operation
}

// Open serves clients in the background. The door must be closed before the stack is.
func Open(core *avahi.Core, listener net.Listener, log *slog.Logger) *Door {
	ctx, stop := context.WithCancel(context.Background())
	d := &Door{session: &avahi.Session{Core: core}, loop: core.Stack().Loop(), log: log, seats: make(chan struct{}, maxClients), commands: map[*command]bool{}}
	d.stop = func() {
		stop()
		listener.Close()
	}
	d.tasks.Go(func() { d.accept(ctx, listener) })
	return d
}

// Close closes the listener and ends every client.
func (d *Door) Close() {
	d.stop()
	d.tasks.Wait()
}

func (d *Door) accept(ctx context.Context, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // most likely out of descriptors, which may pass
			d.complain(err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		select {
		case d.seats <- struct{}{}:
			d.tasks.Go(func() {
				d.serve(ctx, conn)
				<-d.seats
			})
		default:
			d.loop.Do(func() { d.session.Stack().NoteLimit("avahi_socket_clients") })
			d.complain(fmt.Errorf("%d are connected already", maxClients))
			conn.Close()
		}
	}
}

func (d *Door) complain(err error) {
	d.loop.Do(func() {
		if d.complaints.Allow(d.loop.Now(), 10, time.Minute) {
			d.log.Warn("cannot accept a client of Avahi's socket", "error", err)
		}
	})
}

func (d *Door) serve(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { conn.Close() })

	_ = conn.SetReadDeadline(time.Now().Add(patience)) // the read will fail if this did
	line, err := bufio.NewReaderSize(conn, maxLine).ReadSlice('\n')
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) && (!errors.Is(err, io.EOF) || len(line) == 0) {
		return
	}
	out := &output{lines: make(chan string, maxQueuedLines)}
	running := &command{}
	if peer, known := peercred.Of(conn); known {
		running.process = status.Process{PID: peer.PID, UID: &peer.UID}
	}
	d.loop.Do(func() { running.operation, d.commands[running] = d.start(string(line), out), true })
	defer d.loop.Do(func() {
		running.operation.Stop()
		delete(d.commands, running)
	})
	if _, endless := running.operation.(*serverBrowser); endless {
		d.tasks.Go(func() {
			_ = conn.SetReadDeadline(time.Time{})
			_, _ = io.Copy(io.Discard, conn) // until the client leaves, however it does
			hangUp()
		})
	}
	out.copyTo(ctx, conn)
}

// output takes lines from the loop to a client.
type output struct {
	lines chan string
	// ended belongs to the loop.
	ended bool
}

func (o *output) printf(format string, args ...any) {
	if o.ended {
		return
	}
	select {
	case o.lines <- fmt.Sprintf(format+"\n", args...):
	default:
		o.end()
	}
}

func (o *output) end() {
	if !o.ended {
		o.ended = true
		close(o.lines)
	}
}

func (o *output) copyTo(ctx context.Context, conn net.Conn) {
	for {
		select {
		case <-ctx.Done():
			return
		case line, open := <-o.lines:
			if !open {
				return
			}
			_ = conn.SetWriteDeadline(time.Now().Add(patience)) // the write will fail if this did
			if _, err := io.WriteString(conn, line); err != nil {
				return
			}
		}
	}
}
