package ipcserver

import (
	"errors"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/unicast/transport"
)

// operation is a lasting request, or a record. Each counts towards its user's limit.
type operation struct {
	client  *client
	context ipc.Context
	silent  bool
	stopped bool
	// parts are stopped with the operation.
	parts []discovery.Operation
	timer schedule.Timer
	stamp *stamp

	// registration is set on a service or a record; service and records only on a service.
	registration discovery.Registration
	service      *discovery.ServiceRegistration
	records      recordTable
}

// perform carries out a sound request and returns its status.
func (c *client) perform(r *ipc.Request) ipc.Code {
	switch r.Op {
	case ipc.OpConnection, ipc.OpDelegate:
		if c.busy = true; c.records == nil {
			c.records = recordTable{}
		}
		return ipc.OK
	case ipc.OpCancel:
		c.cancel(r.Context)
		return ipc.OK
	case ipc.OpRegisterRecord:
		return statusOf(c.registerRecord(r))
	case ipc.OpAddRecord:
		return statusOf(c.addRecord(r))
	case ipc.OpUpdateRecord:
		return statusOf(c.updateRecord(r))
	case ipc.OpRemoveRecord:
		return statusOf(c.removeRecord(r))
	case ipc.OpReconfirm:
		return statusOf(c.reconfirm(r))
	case ipc.OpSetDomain:
		_, err := parseName(r.Domain)
		return statusOf(err)
	case ipc.OpGetProperty:
		if r.Property != ipc.PropertyVersion && r.Property != ipc.PropertyPipelining {
			return ipc.BadParam
		}
		return ipc.OK
	case ipc.OpGetPID, ipc.OpSendBPF:
		return ipc.OK
	case ipc.OpRelease:
		return ipc.Unsupported
	}
	return statusOf(c.startLasting(r, lasting[r.Op]))
}

// starter begins an operation. It must not reply before it returns.
type starter func(*operation, *ipc.Request) error

var lasting = map[ipc.Op]starter{
	ipc.OpEnumerateDomains: (*operation).enumerateDomains,
	ipc.OpRegisterService:  (*operation).registerService,
	ipc.OpBrowse:           (*operation).browse,
	ipc.OpResolve:          (*operation).resolve,
	ipc.OpQuery:            (*operation).query,
	ipc.OpPortMapping:      (*operation).mapPort,
	ipc.OpAddressLookup:    (*operation).lookUpAddress,
}

func (c *client) startLasting(r *ipc.Request, begin starter) error {
	op, err := c.start(r, begin)
	if err != nil {
		return err
	}
	c.operations[r.Context] = append(c.operations[r.Context], op)
	if !c.busy {
		c.busy, c.first = true, op
	}
	return nil
}

func (c *client) start(r *ipc.Request, begin starter) (*operation, error) {
	if c.user.operations >= c.server.limits.OperationsPerUser {
		c.server.complainOfLimit("operations_per_user", c.user)
		return nil, discovery.ErrLimit
	}
	c.user.operations++
	op := &operation{client: c, context: r.Context, silent: r.Options&ipc.NoReply != 0}
	if err := begin(op, r); err != nil {
		op.stop()
		return nil, err
	}
	return op, nil
}

func (c *client) cancel(context ipc.Context) {
	for _, op := range c.operations[context] {
		op.stop()
	}
	delete(c.operations, context)
}

func (op *operation) stop() {
	if op.stopped {
		return
	}
	op.stopped = true
	op.client.user.operations--
	op.halt()
	op.records.stopAll()
}

// halt ends the work. The operation itself stays until the client cancels it.
func (op *operation) halt() {
	for _, part := range op.parts {
		part.Stop()
	}
	op.parts = nil
	op.server().loop.Cancel(&op.timer)
	op.server().dropStamp(op)
}

func (op *operation) server() *Server { return op.client.server }

func (op *operation) watch(q discovery.Query, observer func(discovery.Answer)) {
	op.parts = append(op.parts, op.server().stack.Watch(q, observer))
}

func (op *operation) reply(kind ipc.Op, r ipc.Reply) {
	if !op.silent && !op.stopped {
		r.Header = ipc.Header{Op: kind, Context: op.context}
		op.client.enqueue(r)
	}
}

// replyAfterStatus is for a starter whose first reply is known at once.
func (op *operation) replyAfterStatus(kind ipc.Op, r ipc.Reply) {
	op.server().loop.Defer(func() { op.reply(kind, r) })
}

func statusOf(err error) ipc.Code {
	if code, ok := errors.AsType[ipc.Code](err); ok {
		return code
	}
	switch {
	case err == nil:
		return ipc.OK
	case errors.Is(err, discovery.ErrInvalid):
		return ipc.BadParam
	case errors.Is(err, discovery.ErrConflict):
		return ipc.NameConflict
	case errors.Is(err, discovery.ErrLimit):
		return ipc.Refused // not NoAuth, which Apple's library turns into success
	case errors.Is(err, discovery.ErrUnsupported):
		return ipc.Unsupported
	case errors.Is(err, discovery.ErrUnanswered):
		return ipc.Transient
	case errors.Is(err, transport.ErrSignature):
		return ipc.BadKey
	case errors.Is(err, discovery.ErrRefused):
		return ipc.NotPermitted
	}
	return ipc.Unknown
}
