package reflector

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/wire"
)

const (
	// trailOption is in the range for local use. RFC 6891 §9.
	trailOption wire.OptionCode = 65353
	maxHops                     = 8
	maxLinkTags                 = 8
	tagSize                     = 4
	maxHopSize                  = (maxLinkTags + 1) * tagSize
	maxTrail                    = 1 + maxHops*maxHopSize
)

// tag stands for a reflector, or for one subnet of a link.
type tag [tagSize]byte

func newTag(number uint32) (t tag) {
	binary.BigEndian.PutUint32(t[:], number)
	return t
}

// linkTags identifies a link by its subnets, which all reflectors there see alike without having to agree.
func linkTags(addresses []netip.Prefix) []tag {
	var tags []tag
	for _, prefix := range addresses {
		t := newTag(crc32.ChecksumIEEE(subnet(prefix).AppendTo(nil)))
		if prefix.Addr().IsGlobalUnicast() && len(tags) < maxLinkTags && !slices.Contains(tags, t) {
			tags = append(tags, t)
		}
	}
	return tags
}

// subnet allows for DHCPv6, which assigns bare addresses out of a /64 that is on the link.
func subnet(prefix netip.Prefix) netip.Prefix {
	if prefix.Bits() == 128 {
		prefix = netip.PrefixFrom(prefix.Addr(), 64)
	}
	return prefix.Masked()
}

// trail says where the contents of a reflector's packet have been: one byte for
// the hops that they may yet make, and then the tags of the reflectors that they
// have passed and the links that they have left. A device's own packet has the empty trail.
type trail string

// spent is a trail that leads no further.
const spent trail = "\x00"

// trailOf returns a copy of the message's trail.
func trailOf(m *wire.Message) trail {
	edns, _ := m.EDNS()
	data, found := edns.Options.Find(trailOption)
	switch {
	case !found:
		return ""
	case len(data)%tagSize != 1 || len(data) > maxTrail:
		return spent
	}
	return trail([]byte(data))
}

// newTrail is for a packet that a reflector sends of its own accord.
func newTrail(hops byte, reflector tag) trail { return trail(append([]byte{hops}, reflector[:]...)) }

func (t trail) has(wanted tag) bool {
	for at := 1; at < len(t); at += tagSize {
		if string(t[at:at+tagSize]) == string(wanted[:]) {
			return true
		}
	}
	return false
}

// mayEnter reports whether the contents may make another hop, to a link where they have not been.
func (t trail) mayEnter(s *side) bool {
	return t == "" || t[0] > 0 && len(t)+maxHopSize <= maxTrail && !slices.ContainsFunc(s.tags, t.has)
}

// leaving adds one hop.
func (t trail) leaving(s *side, reflector tag) trail {
	next := []byte{maxHops}
	if t != "" {
		next = []byte(t)
	}
	next[0] = min(max(next[0], 1), maxHops) - 1
	for _, t := range s.tags {
		next = append(next, t[:]...)
	}
	return trail(append(next, reflector[:]...))
}

func (t trail) record(udpSize int) wire.Record {
	return wire.EDNS{UDPSize: uint16(udpSize), Options: wire.Options("").With(trailOption, wire.Data(t))}.Record()
}

// size is what the trail's record adds to a packet.
func (t trail) size() int {
	const rootName, optionHeader = 1, 4
	return rootName + wire.RecordOverhead + optionHeader + len(t)
}
