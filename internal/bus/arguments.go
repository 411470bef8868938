package bus

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/introspect"
)

// A list of arguments is a struct: its fields in order, with those of embedded
// structs in their place. An argument has its field's name in lower case, or
// the one in an `arg` tag.

func fields[T any]() []reflect.StructField {
	return slices.DeleteFunc(reflect.VisibleFields(reflect.TypeFor[T]()), func(f reflect.StructField) bool { return f.Anonymous })
}

// Describe returns the arguments for introspection. The direction is "in", "out" or, for a signal, "".
func Describe[T any](direction string) []introspect.Arg {
	var args []introspect.Arg
	for _, f := range fields[T]() {
		name := cmp.Or(f.Tag.Get("arg"), strings.ToLower(f.Name))
		args = append(args, introspect.Arg{Name: name, Type: dbus.SignatureOfType(f.Type).String(), Direction: direction})
	}
	return args
}

// Signature returns the D-Bus types of the arguments.
func Signature[T any]() string {
	var signature strings.Builder
	for _, arg := range Describe[T]("") {
		signature.WriteString(arg.Type)
	}
	return signature.String()
}

// Pack returns the body of a message.
func Pack[T any](args T) []any {
	var body []any
	for _, f := range fields[T]() {
		body = append(body, reflect.ValueOf(args).FieldByIndex(f.Index).Interface())
	}
	return body
}

// Unpack returns m's arguments, or false if they are not exactly of those types.
func Unpack[T any](m *dbus.Message) (args T, ok bool) {
	list := fields[T]()
	if Header[dbus.Signature](m, dbus.FieldSignature).String() != Signature[T]() || len(m.Body) != len(list) {
		return args, false
	}
	for i, f := range list {
		reflect.ValueOf(&args).Elem().FieldByIndex(f.Index).Set(reflect.ValueOf(m.Body[i]).Convert(f.Type))
	}
	return args, true
}
