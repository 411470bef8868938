package hail

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
)

// The kinds of failure, for [errors.Is]. A context's error and
// [errors.ErrUnsupported] are recognised in the same way.
var (
	// ErrInvalid means that an argument is wrong. The message says how, and shows a valid one.
	ErrInvalid = discovery.ErrInvalid
	// ErrNotFound means that nothing answered in time, or that the name's owner said no.
	ErrNotFound = node.ErrNotFound
	// ErrConflict means that another has a name which was not to be changed.
	ErrConflict = discovery.ErrConflict
	// ErrLimit means that the daemon refused for a limit, which the message names.
	ErrLimit = discovery.ErrLimit
	// ErrDNSFailure means that the unicast servers did not answer, or answered with an error.
	ErrDNSFailure = discovery.ErrUnanswered
	// ErrUpdateRefused means that a domain's server does not accept the key, or the registration.
	ErrUpdateRefused = discovery.ErrRefused
	// ErrNoDaemon means that nothing is listening on [Config.Socket].
	ErrNoDaemon = node.ErrNoDaemon
	// ErrClosed means that the node or the publication has been closed.
	ErrClosed = node.ErrClosed
)
