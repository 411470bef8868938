package avahibus

import (
	"fmt"
	osuser "os/user"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/bus"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

var browseHTTP = []any{unspec, unspec, "_http._tcp", "", noFlags}

func (r *rig) wantPublished(why string, count int) {
	r.T.Helper()
	if got := r.Ask("_http._tcp.local", wire.TypePTR); len(got) != count {
		r.T.Fatalf("%s: the link hears %q", why, got)
	}
}

func TestSignalsFollowTheReplyAndGoOnlyToTheOwner(t *testing.T) {
	run(t, roomy, func(r *rig) {
		r.Announce("_http._tcp 4500 PTR Router._http._tcp")
		simtest.Pass(time.Second)
		r.create(bob, "Server.EntryGroupNew")
		r.call(ann, "/", "Server.ServiceBrowserNew", browseHTTP...)
		simtest.Pass(2 * time.Second)
		r.want(ann, "even a cached item waits for the reply",
			"reply[/Client2/ServiceBrowser1]", "ItemNew[2 0 Router _http._tcp local 5]", "CacheExhausted[]", "AllForNow[]")
		r.want(bob, "another client hears nothing")
		r.want("", "and nothing is broadcast")
	})
}

func TestAPreparedObjectWaitsForStart(t *testing.T) {
	run(t, roomy, func(r *rig) {
		browser := r.create(ann, "Server2.ServiceBrowserPrepare", browseHTTP...)
		simtest.Pass(time.Minute)
		r.want(ann, "it has not been started")
		r.call(ann, browser, "ServiceBrowser.Start")
		r.call(ann, browser, "ServiceBrowser.Start")
		r.want(ann, "it starts once", "reply[]", "CacheExhausted[]", "reply[]")
		r.call(ann, browser, "ServiceBrowser.Free")
		r.call(ann, browser, "ServiceBrowser.Free")
		simtest.Pass(time.Minute)
		r.want(ann, "a freed object is silent, and gone", "reply[]", "UnknownObject")
	})
}

func TestACallThatWaitsForTheLinkHoldsUpNoOther(t *testing.T) {
	run(t, roomy, func(r *rig) {
		r.call(ann, "/", "Server.ResolveHostName", unspec, unspec, "late.local", unspec, noFlags)
		r.call(ann, "/", "Server.ResolveHostName", unspec, unspec, "never.local", unspec, noFlags)
		r.call(ann, "/", "Server.GetHostNameFqdn")
		r.want(ann, "the quick call is answered", "reply[laptop.local]")
		r.Announce("!late 120 A 192.0.2.7")
		simtest.Pass(time.Minute)
		r.want(ann, "each of the others is answered once", "reply[2 0 late.local 0 192.0.2.7 4]", "TimeoutError")
	})
}

func TestObjectsAreTheirClientsAlone(t *testing.T) {
	run(t, roomy, func(r *rig) {
		group := r.publish(ann, "Mine")
		for _, other := range []string{bob, annAgain, root} {
			r.call(other, group, "EntryGroup.Free")
			r.want(other, "it is not theirs", "AccessDenied")
		}
		r.departure(bob, ann)
		r.wantPublished("only the bus can say that a client has gone", 1)
		r.departure(bus.Name, ann)
		r.wantPublished("its objects go with it", 0)

		for _, other := range []string{bob, annAgain, root} {
			r.departure(bus.Name, other)
		}
		r.call(":gone", "/", "Server.EntryGroupNew")
		r.want(":gone", "a caller that has left makes nothing", "AccessDenied")
		r.door.loop.Do(func() {
			if c := r.door.conn; len(c.clients)+len(c.users)+len(c.objects)+len(c.awaited) != 0 {
				t.Errorf("something is left: %+v", c)
			}
		})
		r.locked(func() {
			if r.matches != 0 {
				t.Error("with no clients, departures from the bus still wake the daemon")
			}
		})
	})
}

func TestTheHostNameIsForThePrivilegedToChange(t *testing.T) {
	run(t, roomy, func(r *rig) {
		r.call(ann, "/", "Server.SetHostName", "stolen")
		r.call(ann, "/", "Server2.SetHostName", "stolen")
		r.want(ann, "she is not root", "AccessDenied", "AccessDenied")

		states := func(codes ...string) (signals []string) {
			for _, code := range codes {
				signals = append(signals, "StateChanged["+code+"]", "StateChanged["+code+"]") // of Server and Server2
			}
			return signals
		}
		r.Named("taken")
		simtest.Pass(5 * time.Second)
		r.call(root, "/", "Server.SetHostName", "taken")
		r.call(root, "/", "Server.GetState")
		simtest.Pass(10 * time.Second)
		r.call(root, "/", "Server.GetHostName")
		r.want(root, "the name is probed for, and lost", "reply[]", "reply[1]", "reply[taken-2]")
		r.want("", "everyone hears of each state", states("1 "+success, "3 "+Name+".CollisionError", "1 "+success, "2 "+success)...)

		r.call(root, "/", "Server.SetHostName", "TAKEN-2")
		r.call(root, "/", "Server.SetHostName", "a.b")
		r.call(root, "/", "Server.SetHostName", "")
		r.call(root, "/", "Server.GetHostName")
		r.want(root, "no name means the configured one", "NoChangeError", "InvalidHostNameError", "reply[]", "reply[laptop]")
	})
}

func TestAGroupsMembersArePrivileged(t *testing.T) {
	group, err := osuser.LookupGroupId("0")
	if err != nil {
		t.Skip("this system has no group 0")
	}
	for groups, want := range map[[2]uint32]bool{{1000, 0}: true, {1000, 1001}: false} {
		if got := RootOrGroup(group.Name)(Credentials{User: 1000, Groups: groups[:]}); got != want {
			t.Errorf("with groups %v: got %v", groups, got)
		}
	}
}

func TestWrongCallsAreRefusedAndHarmNothing(t *testing.T) {
	run(t, roomy, func(r *rig) {
		group := r.publish(ann, "Mine")
		r.call(ann, "/", "Server.GetState", "extra")
		r.call(ann, "/", "Server.ServiceBrowserNew", "_http._tcp")
		r.call(ann, "/", "Server.ServiceBrowserPrepare", browseHTTP...)
		r.call(ann, group, "ServiceBrowser.Start")
		r.call(ann, "/elsewhere", "Server.GetState")
		r.call(ann, "/", "Server.DomainBrowserNew", unspec, unspec, "", int32(5), noFlags)
		r.call(ann, "/", "Server.GetAlternativeServiceName", strings.Repeat("x", bus.MaxBody))
		r.deliver(ann, bus.Call(Name, bus.Target{Path: "/", Member: "GetAPIVersion"}))
		r.want(ann, "each has its error, and a call needs no interface",
			"InvalidArgs", "InvalidArgs", "UnknownMethod", "UnknownMethod", "UnknownObject", "InvalidFlagsError", "LimitsExceeded", "reply[516]")
		r.wantPublished("the service is still there", 1)
	})
}

func TestIntrospectionComesFromTheTypes(t *testing.T) {
	run(t, roomy, func(r *rig) {
		browser := r.create(ann, "Server2.RecordBrowserPrepare", unspec, unspec, "a.local", uint16(1), uint16(1), noFlags)
		r.deliver(bob, bus.Call(Name, bus.Target{Path: browser, Interface: bus.Name + ".Introspectable", Member: "Introspect"}))
		got := r.take(bob)[0]
		for _, want := range []string{`<interface name="` + Name + `.RecordBrowser">`, `<signal name="AllForNow">`, `<arg name="clazz" type="q">`, `<arg name="rdata" type="ay">`} {
			if !strings.Contains(got, want) {
				t.Errorf("no %s in\n%s", want, got)
			}
		}
	})
}

func TestOneUsersLimitsLeaveOthersAlone(t *testing.T) {
	run(t, Limits{OperationsPerUser: 3, ClientsPerUser: 1, QueuedBytes: 1 << 20}, func(r *rig) {
		group := r.create(ann, "Server.EntryGroupNew")
		for i := range 3 {
			r.addService(ann, group, strconv.Itoa(i))
		}
		r.call(ann, "/", "Server.EntryGroupNew")
		r.want(ann, "the group and two entries make three", "reply[]", "reply[]", "TooManyEntriesError", "TooManyObjectsError")
		r.call(annAgain, "/", "Server.GetState")
		r.want(annAgain, "she has a client already", "TooManyClientsError")
		r.publish(bob, "His")
		r.call(ann, group, "EntryGroup.Reset")
		r.take(ann)
		r.create(ann, "Server.EntryGroupNew")
		if r.log.Count("operations_per_user", "uid=1000") != 2 {
			t.Errorf("the log does not name the limit:\n%s", &r.log)
		}
	})
}

func TestAvahisOwnLimitsHoldOnceSet(t *testing.T) {
	run(t, roomy, func(r *rig) {
		limits := roomy
		limits.Clients, limits.ObjectsPerClient, limits.EntriesPerGroup = 1, 1, 1
		r.door.Reload(limits)
		group := r.create(ann, "Server.EntryGroupNew")
		r.addService(ann, group, "one")
		r.addService(ann, group, "two")
		r.call(ann, "/", "Server.EntryGroupNew")
		r.want(ann, "one of each", "reply[]", "TooManyEntriesError", "TooManyObjectsError")
		r.call(bob, "/", "Server.GetState")
		r.want(bob, "one client", "TooManyClientsError")
	})
}

func TestABrowserEndsRatherThanLeaveAGap(t *testing.T) {
	run(t, Limits{OperationsPerUser: 10, ClientsPerUser: 10, QueuedBytes: 4000}, func(r *rig) {
		r.publish(bob, "His")
		r.create(ann, "Server.ServiceBrowserNew", unspec, unspec, "_many._tcp", "", noFlags)
		simtest.Pass(2 * time.Second)
		r.take(ann)
		stall := make(chan struct{})
		r.locked(func() { r.stall = stall })
		for i := range 100 {
			r.Announce(fmt.Sprintf("_many._tcp 4500 PTR n%d._many._tcp", i))
		}
		simtest.Pass(time.Second)
		close(stall)
		got := r.take(ann)
		if last := len(got) - 1; last < 5 || last > 50 || slices.Index(got, "Failure["+Name+".NoMemoryError]") != last {
			t.Errorf("got %q", got)
		}
		r.wantPublished("other clients are unharmed", 1)
	})
}

func TestTheDoorComesBackWithTheBus(t *testing.T) {
	run(t, roomy, func(r *rig) {
		r.publish(ann, "Mine")
		r.locked(func() { r.down, r.dials = true, 0 })
		r.conn.Close()
		simtest.Pass(time.Second)
		r.wantPublished("the bus's clients have gone with it", 0)
		simtest.Pass(10 * time.Minute)
		r.locked(func() {
			if r.down = false; r.dials > 30 {
				t.Errorf("%d tries in ten minutes", r.dials)
			}
		})
		if n := r.log.Count("not on the system bus"); n != 2 {
			t.Errorf("%d warnings, want one for the loss and one for the absence", n)
		}
		simtest.Pass(blindRetry)
		r.publish(ann, "Mine")
	})
}
