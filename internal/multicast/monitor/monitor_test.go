package monitor_test

import (
	"net/netip"
	"testing"

	"github.com/hail/hail/internal/multicast/capture"
	"github.com/hail/hail/internal/multicast/monitor"
)

// What is decoded, chosen and summed up is tested through the command, in door/cli.

func TestSendersAreBounded(t *testing.T) {
	var s monitor.Summary
	addr := netip.MustParseAddr("2001:db8::")
	from := func(addr netip.Addr) *monitor.Message {
		return &monitor.Message{Packet: capture.Packet{Source: netip.AddrPortFrom(addr, 5353)}}
	}
	for range monitor.MaxSenders + 3 {
		addr = addr.Next()
		s.Add(from(addr))
	}
	s.Add(from(netip.MustParseAddr("2001:db8::7")))
	senders := s.Senders()
	if len(senders) != monitor.MaxSenders || s.Unlisted.Packets != 3 || s.Packets != monitor.MaxSenders+4 || senders[0].Packets != 2 {
		t.Errorf("%d senders, the first with %d packets; %d packets, %d of them unlisted", len(senders), senders[0].Packets, s.Packets, s.Unlisted.Packets)
	}
}
