package dnssdcli

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
)

// connect opens the one socket that all of the command's operations share.
func (s *session) connect() (err error) {
	if s.conn, err = s.dialers.Daemon(s.ctx); err != nil {
		if s.conn, err = s.dialers.Embedded(s.ctx); err != nil {
			return err
		}
	}
	if err := s.conn.Call(s.ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpConnection}}); err != nil {
		return err
	}
	s.reader.Go(func() { s.readReplies(s.conn) })
	return nil
}

func (s *session) readReplies(conn *ipcclient.Conn) {
	defer close(s.replies)
	for {
		reply, err := conn.Read()
		if err != nil {
			return
		}
		reply.Flags |= ipc.FlagMoreComing.If(conn.Buffered()) // as Apple's library does
		select {
		case s.replies <- reply:
		case <-s.ctx.Done():
			return
		}
	}
}

// start begins an operation. The function is the one that Apple's command would name if it failed.
func (s *session) start(function string, op ipc.Op, r ipc.Request, handle func(ipc.Reply) error) error {
	s.out.flush()
	if s.conn == nil {
		if err := s.connect(); err != nil {
			return callFailed(function, err)
		}
	}
	s.started++
	r.Op = op
	binary.LittleEndian.PutUint64(r.Context[:], s.started)
	r.Flags |= ipc.FlagShareConnection.If(op != ipc.OpRegisterRecord)
	s.handlers[r.Context] = func(reply ipc.Reply) error {
		if reply.Op == ipc.ReplyRefusal {
			return callFailed(function, reply.Code)
		}
		return handle(reply)
	}
	if err := s.conn.Call(s.ctx, r); err != nil {
		return callFailed(function, err)
	}
	return nil
}

func (s *session) cancel(context ipc.Context) error {
	delete(s.handlers, context)
	return s.conn.Call(s.ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpCancel, Context: context}})
}

func callFailed(function string, err error) error {
	if code, ok := errors.AsType[ipc.Code](err); ok && code != ipc.ServiceNotRunning {
		return fmt.Errorf("%s failed %d", function, int32(code))
	}
	return fmt.Errorf("%s failed %d (Service Not Running)", function, int32(ipc.ServiceNotRunning))
}

func (s *session) handleReplies() error {
	var deadline <-chan time.Time
	if s.timeout > 0 {
		deadline = time.After(s.timeout)
	}
	for s.out.flush(); s.out.err == nil; {
		select {
		case <-s.ctx.Done():
			return nil
		case <-deadline:
			return nil
		case reply, open := <-s.replies:
			if !open {
				return fmt.Errorf("%sDNSServiceProcessResult returned %d", timestamp(time.Now()), int32(ipc.ServiceNotRunning))
			}
			if err := s.handle(reply); err != nil {
				return err
			}
		}
	}
	return s.out.err
}

func (s *session) handle(reply ipc.Reply) error {
	if handle := s.handlers[reply.Context]; handle != nil {
		if err := handle(reply); err != nil {
			return err
		}
	}
	if reply.Flags.Has(ipc.FlagMoreComing) {
		return nil
	}
	if s.out.flush(); s.firstBatch && s.out.results > 0 {
		return exitError(0)
	}
	return nil
}
