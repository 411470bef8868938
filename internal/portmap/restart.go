package portmap

import (
	"net/netip"
	"time"
)

// recoverySpread keeps a router that has just started from being asked by every host at once.
// RFC 6886 §3.7, RFC 6887 §14.1.3.
const recoverySpread = 5 * time.Second

// epoch is a router's last word on how long it has had its mappings.
type epoch struct {
	gateway netip.Addr
	seconds uint32
	heard   time.Time
}

// broken reports whether the router's count has not kept pace with our clock.
func (e epoch) broken(next epoch, spoken version) bool {
	theirs, ours := int64(next.seconds)-int64(e.seconds), int64(next.heard.Sub(e.heard)/time.Second)
	switch {
	case e.gateway != next.gateway:
		return false
	case spoken == natPMP: // RFC 6886 §3.6
		return theirs+2 < ours*7/8
	}
	return theirs < -1 || ours+2 < theirs-theirs/16 || theirs+2 < ours-ours/16 // RFC 6887 §8.5
}

// checkEpoch lets all mappings recover when the response to one shows that the router has restarted.
func (c *Client) checkEpoch(m *mapping, got response) {
	next := epoch{m.router.gateway, got.epoch, time.Now()}
	c.mu.Lock()
	restarted := c.epoch.broken(next, got.version)
	c.epoch = next
	c.mu.Unlock()
	if restarted {
		c.refresh(m, recoverySpread)
	}
}

// listen hears the gateway announce a restart or a new address. An announcement
// is only a hint to ask again, so a forged one changes nothing.
// RFC 6886 §3.2.1, RFC 6887 §14.1.3.
func (c *Client) listen() (stop func()) {
	announcements, err := c.network.Listen()
	if err != nil {
		return func() {} // the next renewal finds out
	}
	go func() {
		for packet := make([]byte, pcpMaxSize); ; {
			size, from, err := announcements.ReadFromUDPAddrPort(packet)
			if err != nil {
				return
			}
			if got, ok := parseResponse(packet[:size]); !ok || !got.announce {
				continue
			}
			if gateway, _ := c.network.Gateway(); from.Addr().Unmap() == gateway {
				c.refresh(nil, recoverySpread)
			}
		}
	}()
	return func() { announcements.Close() }
}
