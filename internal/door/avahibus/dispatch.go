package avahibus

import (
	"encoding/xml"
	"errors"
	"fmt"
	"slices"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/introspect"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/safetext"
)

// The errors that belong to D-Bus rather than to Avahi.
var (
	errUnknownObject  = dbus.NewError(bus.Name+".Error.UnknownObject", []any{"no such object"})
	errUnknownMethod  = dbus.NewError(bus.Name+".Error.UnknownMethod", []any{"no such method"})
	errInvalidArgs    = dbus.NewError(bus.Name+".Error.InvalidArgs", []any{"wrong arguments"})
	errLimitsExceeded = dbus.NewError(bus.Name+".Error.LimitsExceeded", []any{"too many calls at once"})

	// errLater is returned by a method that will answer by itself.
	errLater = errors.New("the answer comes later")
)

// none is an empty list of arguments.
type none struct{}

// kind is one D-Bus interface. Its introspection comes from the same types as its calls.
type kind struct {
	prefix, name string
	methods      []method
	signals      []introspect.Signal
}

func (k *kind) fullName() string { return k.prefix + "." + k.name }

type method struct {
	name      string
	arguments func() []introspect.Arg
	run       func(call) ([]any, error)
}

// call is a method call on one of the client's objects, or on the server if object is nil.
type call struct {
	*client
	message *dbus.Message
	target  *object
}

func newMethod[In, Out any](name string, run func(call, In) (Out, error)) method {
	return method{
		name:      name,
		arguments: func() []introspect.Arg { return append(bus.Describe[In]("in"), bus.Describe[Out]("out")...) },
		run: func(c call) ([]any, error) {
			in, ok := bus.Unpack[In](c.message)
			if !ok {
				return nil, fmt.Errorf("%w: %s takes (%s)", errInvalidArgs, name, bus.Signature[In]())
			}
			out, err := run(c, in)
			return bus.Pack(out), err
		},
	}
}

func newSignal[Args any, Name ~string](name Name) introspect.Signal {
	return introspect.Signal{Name: string(name), Args: bus.Describe[Args]("")}
}

func (cl *client) dispatch(m *dbus.Message) {
	switch results, err := cl.run(m); {
	case err == nil:
		cl.answer(m, bus.Reply(m, results...))
	case !errors.Is(err, errLater):
		cl.refuse(m, err)
	}
}

func (cl *client) run(m *dbus.Message) ([]any, error) {
	t := bus.TargetOf(m)
	c := call{cl, m, cl.objects[t.Path]}
	if c.target == nil && t.Path != "/" && t.Interface != peer.fullName() {
		return nil, fmt.Errorf("%w: %s", errUnknownObject, t.Path)
	}
	for _, k := range c.kinds() {
		i := slices.IndexFunc(k.methods, func(m method) bool { return m.name == t.Member })
		switch {
		case i < 0 || t.Interface != "" && t.Interface != k.fullName():
		case c.target != nil && c.target.client != cl && k == c.target.kind:
			return nil, fmt.Errorf("%w: %s is another client's", avahi.ErrAccessDenied, t.Path)
		default:
			return k.methods[i].run(c)
		}
	}
	return nil, fmt.Errorf("%w: %s.%s", errUnknownMethod, t.Interface, t.Member)
}

func (cl *client) refuse(call *dbus.Message, err error) {
	name := avahi.Classify(err).Name
	if standard, ok := errors.AsType[*dbus.Error](err); ok {
		name = standard.Name
	}
	cl.answer(call, bus.Refusal(call, name, safetext.Escape(err.Error())))
}

// kinds returns the interfaces of the object that is called.
func (c call) kinds() []*kind {
	if c.target != nil {
		return []*kind{c.target.kind, c.interfaces.introspectable, peer}
	}
	return []*kind{c.interfaces.server, c.interfaces.server2, c.interfaces.introspectable, peer}
}

var peer = &kind{prefix: bus.Name, name: "Peer", methods: []method{
	newMethod("Ping", func(call, none) (none, error) { return none{}, nil }),
}}

func introspectableKind() *kind {
	type document struct{ Data string }
	return &kind{prefix: bus.Name, name: "Introspectable", methods: []method{
		newMethod("Introspect", func(c call, _ none) (document, error) {
			var node introspect.Node
			for _, k := range c.kinds() {
				described := introspect.Interface{Name: k.fullName(), Signals: k.signals}
				for _, m := range k.methods {
					described.Methods = append(described.Methods, introspect.Method{Name: m.name, Args: m.arguments()})
				}
				node.Interfaces = append(node.Interfaces, described)
			}
			text, err := xml.MarshalIndent(node, "", "  ")
			return document{string(text)}, err
		}),
	}}
}
