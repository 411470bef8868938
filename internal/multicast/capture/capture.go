// Package capture gets Multicast DNS packets from this host's interfaces without
// taking part, and reads and writes them as pcap and pcapng files.
package capture

import (
	"net/netip"
	"time"
)

// Packet is a UDP datagram to or from port 5353.
type Packet struct {
	Time time.Time
	// Interface is empty if a file does not say. It is a stranger's text if one does.
	Interface           string
	Source, Destination netip.AddrPort
	// HopLimit is the TTL in the IP header.
	HopLimit uint8
	Data     []byte
	// Missing is how many bytes a capture has cut from the end of Data.
	Missing int
}
