package avahi

import (
	"errors"
	"fmt"

	"github.com/hail/hail/internal/discovery"
)

// Error is one of Avahi's errors.
type Error struct {
	// Number is what the socket calls it, and Name what the bus does.
	Number  int
	Name    string
	meaning string
}

func newError(number int, name, meaning string) *Error {
	return &Error{number, "org.freedesktop.Avahi." + name, meaning}
}

// The errors that hail gives.
var (
	ErrFailure            = newError(-1, "Failure", "failed")
	ErrBadState           = newError(-2, "BadStateError", "the group is committed; reset it first")
	ErrInvalidHostName    = newError(-3, "InvalidHostNameError", "not a host name")
	ErrInvalidDomainName  = newError(-4, "InvalidDomainNameError", "not a domain name")
	ErrInvalidTTL         = newError(-6, "InvalidTTLError", "a TTL of 0 would withdraw the record")
	ErrIsPattern          = newError(-7, "IsPatternError", "the type and the class may not be ANY")
	ErrCollision          = newError(-8, "CollisionError", "name is in use")
	ErrInvalidRecord      = newError(-9, "InvalidRecordError", "not a valid record")
	ErrInvalidServiceName = newError(-10, "InvalidServiceNameError", "not a service name of 1 to 63 bytes")
	ErrInvalidServiceType = newError(-11, "InvalidServiceTypeError", "not a service type such as _http._tcp")
	ErrInvalidKey         = newError(-13, "InvalidKeyError", "not a record's name")
	ErrInvalidAddress     = newError(-14, "InvalidAddressError", "not an IP address")
	ErrTimeout            = newError(-15, "TimeoutError", "no answer")
	ErrTooManyClients     = newError(-16, "TooManyClientsError", "too many clients")
	ErrTooManyObjects     = newError(-17, "TooManyObjectsError", "too many objects")
	ErrTooManyEntries     = newError(-18, "TooManyEntriesError", "too many entries")
	ErrOS                 = newError(-19, "OSError", "the system refused")
	ErrAccessDenied       = &Error{-20, "org.freedesktop.DBus.Error.AccessDenied", "access denied"}
	ErrInvalidOperation   = newError(-21, "InvalidOperationError", "no such command")
	ErrNoMemory           = newError(-24, "NoMemoryError", "out of room")
	ErrInvalidInterface   = newError(-27, "InvalidInterfaceError", "not an interface index")
	ErrInvalidProtocol    = newError(-28, "InvalidInterfaceProtocolError", "not a protocol")
	ErrInvalidFlags       = newError(-29, "InvalidFlagsError", "these flags do not apply")
	ErrNotFound           = newError(-30, "NotFoundError", "not found")
	ErrInvalidSubtype     = newError(-33, "InvalidServiceSubtypeError", "not a subtype such as _printer._sub._http._tcp")
	ErrInvalidData        = newError(-46, "InvalidRDataError", "the data does not fit the record's type")
	ErrInvalidClass       = newError(-47, "InvalidDNSClassError", "only class IN can be published")
	ErrInvalidType        = newError(-48, "InvalidDNSTypeError", "this type cannot be published")
	ErrNotSupported       = newError(-49, "NotSupportedError", "not supported")
	ErrNotPermitted       = newError(-50, "NotPermittedError", "publishing is switched off in avahi-daemon.conf")
	ErrIsEmpty            = newError(-52, "IsEmptyError", "the group is empty")
	ErrNoChange           = newError(-53, "NoChangeError", "the host has that name already")
)

func (e *Error) Error() string { return e.meaning }

func (e *Error) with(format string, args ...any) error {
	return fmt.Errorf("%w: %s", e, fmt.Sprintf(format, args...))
}

// Classify returns the error of Avahi's that is nearest to err.
func Classify(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	switch {
	case errors.Is(err, discovery.ErrConflict):
		return ErrCollision
	case errors.Is(err, discovery.ErrUnsupported):
		return ErrNotSupported
	case errors.Is(err, discovery.ErrNoPublishing):
		return ErrNotPermitted
	case errors.Is(err, discovery.ErrUnanswered):
		return ErrTimeout
	case errors.Is(err, discovery.ErrInvalid):
		return ErrInvalidRecord
	}
	return ErrFailure
}
