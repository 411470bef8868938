package main

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/wire"
)

// client is one connection to a daemon. Each call counts instances of ourType in a tally as they come and go.
type client interface {
	register(count int, confirmed *tally)
	browse(found *tally)
}

// tally is which of the first so many instances a daemon has reported.
type tally struct {
	mu      sync.Mutex
	present map[string]bool
	absent  int
}

func newTally(count int) *tally {
	t := &tally{present: make(map[string]bool, count), absent: count}
	for i := range count {
		t.present[instanceLabel(i)] = false
	}
	return t
}

func (t *tally) mark(label string, present bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if was, wanted := t.present[label]; wanted && was != present {
		if t.present[label] = present; present {
			t.absent--
		} else {
			t.absent++
		}
	}
}

// await returns how many are still absent once all are present or patience has run out.
func (t *tally) await(patience time.Duration) int {
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		t.mu.Lock()
		absent := t.absent
		t.mu.Unlock()
		if absent == 0 || time.Now().After(deadline) {
			return absent
		}
	}
}

// socketClient speaks mDNSResponder's protocol.
type socketClient struct {
	*ipcclient.Client
	rig *rig
}

func (r *rig) connectToSocket(socket string) client {
	backend, err := ipcclient.Connect(context.Background(), func(ctx context.Context) (*ipcclient.Conn, error) {
		return ipcclient.Dial(ctx, []ipc.Address{{Network: "unix", Endpoint: socket}})
	}, slog.Default())
	r.check(err)
	r.Cleanup(func() { backend.Close() })
	return socketClient{backend, r}
}

func (c socketClient) register(count int, confirmed *tally) {
	for i := range count {
		var err error
		c.Loop().Do(func() {
			_, err = c.Register(service(ourType, i), func(s discovery.Status) { confirmed.mark(s.Instance, s.State == discovery.Established) })
		})
		c.rig.check(err)
	}
}

func (c socketClient) browse(found *tally) {
	name, _ := ourType.Name() // it is short
	c.Loop().Do(func() {
		c.Watch(discovery.Query{Question: wire.Question{Name: name, Type: wire.TypePTR, Class: wire.ClassIN}}, func(a discovery.Answer) {
			instance, _ := a.Record.Target()
			label, _ := instance.Cut()
			found.mark(label, a.Kind == discovery.Added)
		})
	})
}

// busClient speaks to Avahi.
type busClient struct {
	conn    *dbus.Conn
	signals chan *dbus.Signal
	rig     *rig
}

const (
	avahiName   = "org.freedesktop.Avahi"
	anywhere    = int32(-1) // any interface, or any protocol
	noFlags     = uint32(0)
	established = int32(2)
)

func (r *rig) connectToBus(socket string) client {
	conn, err := dbus.Connect("unix:path="+socket, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	r.check(err)
	r.Cleanup(func() { conn.Close() })
	c := busClient{conn, make(chan *dbus.Signal), r}
	conn.Signal(c.signals)
	return c
}

func (c busClient) register(count int, confirmed *tally) {
	labels := map[dbus.ObjectPath]string{}
	for i := range count {
		var path dbus.ObjectPath
		c.rig.check(c.conn.Object(avahiName, "/").Call(avahiName+".Server.EntryGroupNew", 0).Store(&path))
		group := c.conn.Object(avahiName, path)
		labels[path] = instanceLabel(i)
		c.rig.check(group.Call(avahiName+".EntryGroup.AddService", 0,
			anywhere, anywhere, noFlags, labels[path], ourType.String(), "", "", instancePort(i), [][]byte{[]byte(serviceText)}).Err)
		c.rig.check(group.Call(avahiName+".EntryGroup.Commit", 0).Err)
	}
	go func() {
		for s := range c.signals {
			if s.Name == avahiName+".EntryGroup.StateChanged" {
				confirmed.mark(labels[s.Path], s.Body[0] == established)
			}
		}
	}()
}

func (c busClient) browse(found *tally) {
	c.rig.check(c.conn.Object(avahiName, "/").Call(avahiName+".Server.ServiceBrowserNew", 0, anywhere, anywhere, ourType.String(), "", noFlags).Err)
	go func() {
		for s := range c.signals {
			if added := s.Name == avahiName+".ServiceBrowser.ItemNew"; added || s.Name == avahiName+".ServiceBrowser.ItemRemove" {
				label, _ := s.Body[2].(string)
				found.mark(label, added)
			}
		}
	}()
}
