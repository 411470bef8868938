package bus

import "github.com/godbus/dbus/v5"

// Name is the bus's own name and interface, and Path is its object.
const (
	Name = "org.freedesktop.DBus"
	Path = dbus.ObjectPath("/org/freedesktop/DBus")
)

// Target is the member of an object that a call or a signal is about.
type Target struct {
	Path              dbus.ObjectPath
	Interface, Member string
}

// TargetOf returns what m is about.
func TargetOf(m *dbus.Message) Target {
	return Target{Header[dbus.ObjectPath](m, dbus.FieldPath), Header[string](m, dbus.FieldInterface), Header[string](m, dbus.FieldMember)}
}

// Header returns a field of m's header, or the zero value if it has none.
func Header[T any](m *dbus.Message, field dbus.HeaderField) T {
	value, _ := m.Headers[field].Value().(T)
	return value
}

// Sender is the unique name of the connection that sent m. The bus vouches for it.
func Sender(m *dbus.Message) string { return Header[string](m, dbus.FieldSender) }

// Call returns a method call.
func Call(destination string, t Target, args ...any) *dbus.Message {
	m := newMessage(dbus.TypeMethodCall, destination, args)
	m.Flags = 0
	m.Headers[dbus.FieldPath] = dbus.MakeVariant(t.Path)
	m.Headers[dbus.FieldMember] = dbus.MakeVariant(t.Member)
	if t.Interface != "" {
		m.Headers[dbus.FieldInterface] = dbus.MakeVariant(t.Interface)
	}
	return m
}

// Signal returns a signal for one connection, or for all who listen if destination is "".
func Signal(destination string, t Target, args ...any) *dbus.Message {
	m := Call(destination, t, args...)
	m.Type, m.Flags = dbus.TypeSignal, dbus.FlagNoReplyExpected
	return m
}

// Reply returns the answer to a call.
func Reply(call *dbus.Message, results ...any) *dbus.Message {
	m := newMessage(dbus.TypeMethodReply, Sender(call), results)
	m.Headers[dbus.FieldReplySerial] = dbus.MakeVariant(call.Serial())
	return m
}

// Refusal returns an error in answer to a call.
func Refusal(call *dbus.Message, name, text string) *dbus.Message {
	m := Reply(call, text)
	m.Type, m.Headers[dbus.FieldErrorName] = dbus.TypeError, dbus.MakeVariant(name)
	return m
}

// Failure returns the error that m is, or nil if it is no error.
func Failure(m *dbus.Message) error {
	if m.Type != dbus.TypeError {
		return nil
	}
	return dbus.Error{Name: Header[string](m, dbus.FieldErrorName), Body: m.Body}
}

func newMessage(kind dbus.Type, destination string, body []any) *dbus.Message {
	m := &dbus.Message{Type: kind, Flags: dbus.FlagNoReplyExpected, Headers: map[dbus.HeaderField]dbus.Variant{}, Body: body}
	if destination != "" {
		m.Headers[dbus.FieldDestination] = dbus.MakeVariant(destination)
	}
	if len(body) > 0 {
		m.Headers[dbus.FieldSignature] = dbus.MakeVariant(dbus.SignatureOf(body...))
	}
	return m
}
