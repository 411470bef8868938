package hail

import (
	"context"
	"iter"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
)

// Service describes what to publish.
type Service struct {
	// Name is any text of up to 63 bytes, dots and spaces included. By default it is the computer's name.
	Name string
	// Type is such as "_ipp._tcp", or any other form that [Node.Browse] takes.
	Type string
	// Subtypes are such as "_color".
	Subtypes []string
	Port     uint16
	TXT      TXT
	// Host is for publishing on behalf of another machine. No address is published for it.
	Host string
	// NoRename fails with [ErrConflict] where "Name" would become "Name (2)".
	NoRename bool
}

// Publication is a published service. It is safe for concurrent use.
type Publication struct {
	publication *node.Publication
}

// Publish returns once the service has won a name, which takes about a second.
// With no network it returns at once, and the name is contested when there is one.
//
// The context bounds only the call. The service stays until the publication or the node is closed.
func (n *Node) Publish(ctx context.Context, s Service) (*Publication, error) {
	svc := discovery.Service{Instance: s.Name, Port: s.Port, NoRename: s.NoRename}
	if err := svc.Parse(s.Type, s.Subtypes, s.Host, s.TXT); err != nil {
		return nil, err
	}
	p, err := n.node.Publish(ctx, svc)
	if err != nil {
		return nil, err
	}
	return &Publication{p}, nil
}

// Name is the name that the service has won, which after a conflict is not the one that was asked for.
func (p *Publication) Name() string { return p.publication.Name() }

// Names yields the service's name, and then the new one each time that a
// conflict changes it. It ends with [ErrConflict] if the name is lost for good.
func (p *Publication) Names(ctx context.Context) iter.Seq2[string, error] {
	return p.publication.Names(ctx)
}

// SetTXT replaces the TXT record. Changes are announced at most ten times a
// minute, and the last one always is.
func (p *Publication) SetTXT(txt TXT) error {
	data, err := discovery.TXTData(txt)
	if err != nil {
		return err
	}
	return p.publication.Update(data)
}

// Close withdraws the service. It is safe to repeat.
func (p *Publication) Close() error {
	p.publication.Close()
	return nil
}
