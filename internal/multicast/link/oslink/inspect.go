package oslink

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/multicast/link"
)

// Action is something that a transport does on an interface.
type Action string

// The actions that can fail.
const (
	Joining Action = "join"
	Sending Action = "send"
)

// Fault is a failure of one IP version on one interface.
type Fault struct {
	Family link.Family
	Action Action
	Err    error
	// When is the last time that it failed. Nothing marks a later send that succeeds.
	When time.Time
}

// Survey is the package's [Survey] with the transport's own filter, and with the faults that it has met.
func (t *Transport) Survey() ([]Finding, error) {
	t.mu.Lock()
	filter := t.filter
	t.mu.Unlock()
	findings, err := Survey(filter)

	t.mu.Lock()
	defer t.mu.Unlock()
	for i, f := range findings {
		for _, family := range link.Families {
			if fault, failing := t.failing[path{f.Index, family}]; failing {
				findings[i].Faults = append(findings[i].Faults, fault)
			}
		}
	}
	return findings, err
}

// PortFault says why Start could not open port 5353 for an IP version, if it could not.
func (t *Transport) PortFault(family link.Family) error { return t.unbound[family] }

// PortSocket is a socket on port 5353.
type PortSocket struct {
	Family link.Family
	User   int64
	Inode  uint64
}

// PortSockets lists those of every process in this network namespace. Only Linux tells of any.
// It leaves out those bound to the group's own address, such as a monitor's, which get no unicast.
func PortSockets() []PortSocket {
	const localColumn, userColumn, inodeColumn = 1, 7, 9
	var sockets []PortSocket
	port := fmt.Sprintf(":%04X", link.Port)
	for family, table := range [...]string{link.IPv4: "udp", link.IPv6: "udp6"} {
		group := procAddress(link.Family(family).Group().Addr()) + port
		text, _ := os.ReadFile("/proc/thread-self/net/" + table) // without /proc, there is no knowing
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) > inodeColumn && strings.HasSuffix(fields[localColumn], port) && fields[localColumn] != group {
				user, _ := strconv.ParseInt(fields[userColumn], 10, 64) // the kernel wrote them
				inode, _ := strconv.ParseUint(fields[inodeColumn], 10, 64)
				sockets = append(sockets, PortSocket{link.Family(family), user, inode})
			}
		}
	}
	return sockets
}

// procAddress writes an address as /proc does: in words of the machine's own byte order.
func procAddress(addr netip.Addr) (text string) {
	for word := range slices.Chunk(addr.AsSlice(), 4) {
		text += fmt.Sprintf("%08X", binary.NativeEndian.Uint32(word))
	}
	return text
}
