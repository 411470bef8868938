package avahibus

import (
	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/introspect"

	"github.com/hail/hail/internal/avahi"
)

// created is the result of a method that makes an object.
type created struct{ Path dbus.ObjectPath }

func action(name string, act func(*object) error) method {
	return newMethod(name, func(c call, _ none) (none, error) { return none{}, act(c.target) })
}

func freeMethod() method {
	return action("Free", func(o *object) error {
		o.free()
		return nil
	})
}

func groupConstructor() method {
	k := groupKind()
	return newMethod("EntryGroupNew", func(c call, _ none) (created, error) {
		o, err := c.newObject(k)
		if err != nil {
			return created{}, err
		}
		o.group = c.session.NewGroup(func(state avahi.GroupState, err error) {
			o.weigh(1 + o.group.Len())
			o.signal("StateChanged", newStateChange(int32(state), err)...)
		})
		o.keep(o.group)
		return created{o.path}, nil
	})
}

func groupKind() *kind {
	type (
		state struct{ State avahi.GroupState }
		empty struct{ Empty bool }
	)
	return &kind{Name, "EntryGroup", []method{
		freeMethod(),
		action("Commit", func(o *object) error { return o.group.Commit() }),
		action("Reset", func(o *object) error {
			o.group.Reset()
			o.weigh(1)
			return nil
		}),
		getter("GetState", func(c call) state { return state{c.target.group.State()} }),
		getter("IsEmpty", func(c call) empty { return empty{c.target.group.Len() == 0} }),
		entryMethod("AddService", (*avahi.Group).AddService),
		entryMethod("AddServiceSubtype", (*avahi.Group).AddSubtype),
		newMethod("UpdateServiceTxt", func(c call, update avahi.ServiceTXT) (none, error) {
			return none{}, c.target.group.UpdateServiceTXT(update)
		}),
		entryMethod("AddAddress", (*avahi.Group).AddAddress),
		entryMethod("AddRecord", (*avahi.Group).AddRecord),
	}, []introspect.Signal{newSignal[stateChange]("StateChanged")}}
}

func entryMethod[Entry interface{ Updates() bool }](name string, add func(*avahi.Group, Entry) error) method {
	return newMethod(name, func(c call, entry Entry) (none, error) {
		group := c.target.group
		switch {
		case entry.Updates():
		case c.user.operations >= c.limits.OperationsPerUser:
			return none{}, c.atLimit(avahi.ErrTooManyEntries, "operations_per_user")
		case c.limits.EntriesPerGroup > 0 && group.Len() >= c.limits.EntriesPerGroup:
			return none{}, c.atLimit(avahi.ErrTooManyEntries, "entries-per-entry-group-max")
		}
		err := add(group, entry)
		c.target.weigh(1 + group.Len())
		return none{}, err
	})
}
