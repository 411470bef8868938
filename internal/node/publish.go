package node

import (
	"context"
	"iter"
	"sync"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// Publication is a published service or record.
type Publication struct {
	node         *Node
	registration discovery.Registration
	stop         func()

	mu    sync.Mutex
	state publicationState
}

type publicationState struct {
	established bool
	name        string
	// ended is why it is published no longer.
	ended error
	// changed is closed when this state is out of date.
	changed chan struct{}
}

// Publish returns once the service has won a name. The context bounds only that wait.
func (n *Node) Publish(ctx context.Context, svc discovery.Service) (*Publication, error) {
	if svc.Instance != "" {
		if err := discovery.CheckInstance(svc.Instance); err != nil {
			return nil, err
		}
	}
	if svc.Port == 0 {
		return nil, discovery.Invalidf("port 0 is not a service's port; valid ones are 1 to 65535, such as 8080")
	}
	return n.publish(ctx, func(observer func(discovery.Status)) (discovery.Registration, error) {
		return n.backend.Register(svc, observer)
	})
}

// PublishRecord returns once the record is established. The context bounds only that wait.
func (n *Node) PublishRecord(ctx context.Context, record discovery.Record) (*Publication, error) {
	return n.publish(ctx, func(observer func(discovery.Status)) (discovery.Registration, error) {
		return n.backend.Publish(record, observer)
	})
}

func (n *Node) publish(ctx context.Context, register func(func(discovery.Status)) (discovery.Registration, error)) (*Publication, error) {
	p := &Publication{node: n, state: publicationState{changed: make(chan struct{})}}
	var err error
	p.stop, err = n.start(ctx, func() (op discovery.Operation, err error) {
		p.registration, err = register(p.heed)
		return p.registration, err
	})
	if err != nil {
		return nil, err
	}
	if _, err := p.await(ctx, func(s publicationState) bool { return s.established }); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Publication) heed(status discovery.Status) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch s := &p.state; {
	case s.ended != nil || status.State == discovery.Renaming:
		return
	case status.State == discovery.Established:
		s.established, s.name = true, status.Instance
	default:
		s.ended = status.Err
	}
	close(p.state.changed)
	p.state.changed = make(chan struct{})
}

func (p *Publication) current() publicationState {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state
}

// await returns the first state that is wanted, or else why none will come.
func (p *Publication) await(ctx context.Context, wanted func(publicationState) bool) (publicationState, error) {
	for {
		s := p.current()
		if s.ended != nil || wanted(s) {
			return s, s.ended
		}
		if err := p.node.wait(ctx, s.changed); err != nil {
			return s, err
		}
	}
}

// Name is the name that a service last won.
func (p *Publication) Name() string { return p.current().name }

// Names yields the current name and then each new one. Its last yield is the error that ended it.
func (p *Publication) Names(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for last := ""; ; {
			s, err := p.await(ctx, func(s publicationState) bool { return s.name != last })
			if last = s.name; !yield(s.name, err) || err != nil {
				return
			}
		}
	}
}

// Wait returns why the publication ended, or why the wait did.
func (p *Publication) Wait(ctx context.Context) error {
	_, err := p.await(ctx, func(publicationState) bool { return false })
	return err
}

// Update replaces a service's TXT data, or a record's data.
func (p *Publication) Update(data wire.Data) error {
	return p.node.do(func() error {
		if ended := p.current().ended; ended != nil {
			return ended
		}
		return p.registration.Update(data, 0)
	})
}

// Close withdraws the publication. It is safe to repeat.
func (p *Publication) Close() {
	p.heed(discovery.Status{State: discovery.Ended, Err: ErrClosed})
	p.stop()
}
