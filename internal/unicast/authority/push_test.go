package authority_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

func (r *rig) subscriber() *dnstest.Subscriber {
	return dnstest.NewSubscriber(r.t, dnstest.ConnectTLS(r.t, r.server, client))
}

func TestUpdatesAndLeasesArePushed(t *testing.T) { // RFC 8765 §6.3.1
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, t.TempDir(), updatable(head))
		c := r.subscriber()
		c.Subscribe(1, "A.z. A", "#1 NOERROR", "silence") // the name need not exist
		r.update("add a A 192.0.2.1; add a A 192.0.2.2; add a TXT 1; add b A 192.0.2.3", "NOERROR")
		c.Want("push + a.z. 300 A 192.0.2.1, + a.z. 300 A 192.0.2.2")

		c.Subscribe(2, "a.z. ANY", "#2 NOERROR", `push + a.z. 300 A 192.0.2.1, + a.z. 300 A 192.0.2.2, + a.z. 300 TXT "1"`)
		r.update("delete a A 192.0.2.1; add a A 192.0.2.3; add a 60 TXT 1", "NOERROR")
		c.Want(`push - a.z. A 192.0.2.1, + a.z. 300 A 192.0.2.3, + a.z. 60 TXT "1"`, "silence") // once for both
		r.update("delete-name a A 0.0.0.0", "NOERROR")
		c.Want(`push - a.z. A 192.0.2.2, - a.z. A 192.0.2.3, - a.z. TXT "1"`)

		c.Send(dnstest.Stateful(0, dnstest.TLV(0x42, 0, 2)))
		r.update("add a CNAME b", "NOERROR", leaseOf(30))
		c.Want("push + a.z. 300 CNAME b.z.") // an alias answers any type, and is not followed
		sleep(20 * time.Second)
		c.Subscribe(3, "z. NS", "#3 NOERROR", "push + z. 300 NS ns.z.")
		sleep(10*time.Second - time.Millisecond)
		c.Want("push - a.z. CNAME b.z.")
	})
}

func TestReloadsArePushed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", configOf(zoneOf(head+"* TXT wild\n")))
		reload := func(text string) { r.configure(configOf(zoneOf(head + text))) }
		c := r.subscriber()
		c.Subscribe(1, "a.b.z. TXT", "#1 NOERROR", `push + a.b.z. 300 TXT "wild"`)
		reload("* TXT wild\n")
		c.Want("silence")
		reload("* TXT wild\nc.b TXT 1\n") // b.z. now exists, and hides the wildcard
		c.Want(`push - a.b.z. TXT "wild"`)
		reload("b DNAME y.\n")
		c.Want("push + a.b.z. 300 CNAME a.y.")

		const cut, child = "b NS ns\nb DS 1 13 99 AB\n", "$ORIGIN b.z.\n$TTL 60\n@ SOA ns.z. admin 1 1 1 1 1\n@ NS ns.z.\na TXT child\n"
		r.configure(configOf(zoneOf(head+cut), zoneOf(child)))
		c.Want(`push - a.b.z. CNAME a.y., + a.b.z. 60 TXT "child"`)
		c.Subscribe(2, "b.z. DS", "#2 NOERROR", "push + b.z. 300 DS 1 13 99 AB")
		reload(cut)
		c.Want("#1 NOTAUTH retry 5m0s")
		c.Subscribe(1, "a.b.z. TXT", "#1 NOTAUTH retry 5m0s")
		c.Subscribe(1, "y. TXT", "#1 NOTAUTH retry 5m0s")
		r.configure(configOf())
		c.Want("#2 NOTAUTH retry 5m0s")
		if synctest.Wait(); r.server.Subscriptions() != 0 {
			t.Errorf("%d subscriptions are left", r.server.Subscriptions())
		}
	})
}

func TestTransfersArePushed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		primary, secondary := newRig(t, t.TempDir(), atSerial(1)), newRig(t, "", secondaryOf(key))
		c := secondary.subscriber()
		c.Subscribe(1, "a.z. TXT", "#1 SERVFAIL retry 1m0s") // it has no copy yet
		down := secondary.link(secondaryAddress, primary.server)
		c.Send(dnstest.Stateful(2, dnstest.TLV(1, 0xff, 0, 0, 0, 0xff, 0, 0, 0)))
		c.Subscribe(1, "a.z. TXT", "#2 NOERROR keepalive 15s 1h0m0s", "#1 NOERROR")
		primary.update("add a TXT 1", "NOERROR")
		sleep(time.Hour)
		c.Want(`push + a.z. 300 TXT "1"`)

		down.Store(true)
		for range 23 {
			sleep(time.Hour)
			c.Send(dnstest.Stateful(2, dnstest.TLV(1, 0xff, 0, 0, 0, 0xff, 0, 0, 0)))
			c.Want("#2 NOERROR keepalive 15s 1h0m0s")
		}
		sleep(time.Hour)
		c.Want("#1 SERVFAIL retry 1m0s") // the copy has expired
	})
}
