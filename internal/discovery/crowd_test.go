package discovery_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

// member is one of a crowd of hosts that all want the same host name and the same service name.
type member struct {
	host     *simlink.Host
	stack    *discovery.Stack
	instance func() string
	sees     map[wire.Key]*discovery.Instance
}

func (m *member) Fail(err error) { panic(err) }

func (m *member) Instance(key wire.Key, in *discovery.Instance) {
	if m.sees[key] = in; in == nil {
		delete(m.sees, key)
	}
}

func (m *member) browse(t *testing.T) {
	ipp, _ := discovery.ParseType("ipp")
	m.stack.Loop().Do(func() {
		if _, err := discovery.Browse(m.stack, []discovery.Type{ipp}, discovery.AllInterfaces, m); err != nil {
			t.Error(err)
		}
	})
}

func (m *member) truth() string {
	return fmt.Sprint(m.instance(), " on ", hostnameOf(m.stack), " at ", []any{m.host.Port().Address(link.IPv4)})
}

func (m *member) view() (lines []string) {
	m.stack.Loop().Do(func() {
		for in := range maps.Values(m.sees) {
			lines = append(lines, fmt.Sprint(in.Label(), " on ", in.SRV.Target, " at ", in.Addresses))
		}
	})
	return slices.Sorted(slices.Values(lines))
}

// crowd lets the hosts settle in two halves that cannot hear each other, so
// that both halves hold the same names, and then joins them. Every tenth host
// browses throughout, and the rest at the end, from what their caches have
// overheard. It returns what each has come to be, in their order.
func crowd(t *testing.T, seed uint64, size int) (truths []string) {
	synctest.Test(t, func(t *testing.T) {
		l := simtest.New(t, seed)
		l.SetFaults(simlink.Faults{Loss: 0.1, Duplication: 0.02, Delay: time.Millisecond, Jitter: 5 * time.Millisecond})
		members, hosts := make([]*member, size), make([]*simlink.Host, size)
		for i := range hosts {
			hosts[i] = l.AddHost()
			hosts[i].Port().SetAddresses(fmt.Sprintf("198.18.1.%d/15", i))
		}
		l.Partition(hosts[:size/2]...)
		for i, host := range hosts {
			m := &member{host: host, stack: l.Stack(host, named("printer")), sees: map[wire.Key]*discovery.Instance{}}
			m.instance, members[i] = offer(t, m.stack, "Printer", uint16(1+i)), m
			if i%10 == 0 {
				m.browse(t)
			}
		}
		simtest.Pass(30 * time.Second)
		if holders := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return m.instance() != "Printer" }); len(holders) < 2 {
			t.Fatalf("each half should have a holder of the name, but there are %d", len(holders))
		}
		l.Partition()
		simtest.Pass(6 * time.Minute)
		for i, m := range members {
			if i%10 != 0 {
				m.browse(t)
			}
		}
		simtest.Pass(14 * time.Second)

		instances, hostnames := map[string]bool{"": true}, map[string]bool{}
		for _, m := range members {
			if instances[m.instance()] || hostnames[hostnameOf(m.stack)] {
				t.Errorf("%s is not unique", m.truth())
			}
			instances[m.instance()], hostnames[hostnameOf(m.stack)], truths = true, true, append(truths, m.truth())
		}
		want := slices.Sorted(slices.Values(truths))
		for i, m := range members {
			if got := m.view(); !slices.Equal(got, want) {
				t.Errorf("host %d lacks %q, and wrongly has %q", i, except(want, got), except(got, want))
			}
		}
		l.SetFaults(simlink.Faults{Loss: 1}) // nobody need hear the goodbyes
	})
	return truths
}

func except(all, others []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(others, line) })
}

func TestASeedDecidesTheWholeRun(t *testing.T) {
	first, again, other := crowd(t, 7, 20), crowd(t, 7, 20), crowd(t, 8, 20)
	if !slices.Equal(first, again) || slices.Equal(first, other) {
		t.Errorf("one seed gave %q and %q, and another %q", first, again, other)
	}
}
