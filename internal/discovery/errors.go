package discovery

import (
	"fmt"

	"github.com/hail/hail/internal/multicast/mdns"
)

// invalidError is [ErrInvalid] with a message that stands on its own.
type invalidError struct{ error }

func (invalidError) Is(target error) bool { return target == ErrInvalid }
func (e invalidError) Unwrap() error      { return e.error }

// Invalidf returns an error that is [ErrInvalid], without saying so.
func Invalidf(format string, args ...any) error { return invalidError{fmt.Errorf(format, args...)} }

func conflictError(c *mdns.Conflict) error {
	if !c.From.IsValid() {
		return fmt.Errorf("%w on this host: %v", ErrConflict, c.Record)
	}
	return fmt.Errorf("%w by %v: %v", ErrConflict, c.From, c.Record)
}
