package discovery

import (
	"context"
	"errors"
	"fmt"

	"github.com/hail/hail/internal/portmap"
)

// OperationFunc is an [Operation] that a function stops.
type OperationFunc func()

// Stop implements [Operation].
func (f OperationFunc) Stop() { f() }

// MapPort implements [Backend].
func (s *Stack) MapPort(request portmap.Request, observer func(portmap.Status)) (Operation, error) {
	if err := request.Check(); err != nil {
		return nil, Invalidf("%w", err)
	}
	mapper := s.beyond.mapper
	return OperationFunc(s.beyond.spawn(func(ctx context.Context) {
		if mapper == nil {
			s.report(ctx, func() { observer(portmap.Status{Err: portmap.ErrNoRouter}) })
			return
		}
		for status := range mapper.Map(ctx, request) {
			if errors.Is(status.Err, portmap.ErrTooMany) {
				s.report(ctx, func() { s.NoteLimit("port_mappings") })
				status.Err = fmt.Errorf("%w: %w", ErrLimit, status.Err)
			}
			s.report(ctx, func() { observer(status) })
		}
	})), nil
}
