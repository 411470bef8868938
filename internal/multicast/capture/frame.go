package capture

// linkType is the kind of header that the frames of a file start with.
type linkType uint16

// The link types that are read, by their numbers in tcpdump's registry.
const (
	linkNull         linkType = 0
	linkEthernet     linkType = 1
	linkRaw          linkType = 101
	linkLoop         linkType = 108
	linkLinuxCooked  linkType = 113
	linkIPv4         linkType = 228
	linkIPv6         linkType = 229
	linkLinuxCooked2 linkType = 276
)

const (
	etherIPv4, etherIPv6        = 0x0800, 0x86dd
	etherVLAN, etherServiceVLAN = 0x8100, 0x88a8
)

// ip returns the IP packet in a frame, if there is one, and whether the link type is known.
func (t linkType) ip(frame []byte) (ip []byte, known bool) {
	switch t {
	case linkRaw, linkIPv4, linkIPv6:
		return frame, true
	case linkNull, linkLoop: // each system has its own numbers for the family, and IP's version says as much
		return frame[min(4, len(frame)):], true
	case linkEthernet:
		return afterEtherType(frame, 12, 14), true
	case linkLinuxCooked:
		return afterEtherType(frame, 14, 16), true
	case linkLinuxCooked2:
		return afterEtherType(frame, 0, 20), true
	}
	return nil, false
}

func afterEtherType(frame []byte, at, header int) []byte {
	for ; header <= len(frame); at, header = header+2, header+4 {
		switch be.Uint16(frame[at:]) {
		case etherIPv4, etherIPv6:
			return frame[header:]
		case etherVLAN, etherServiceVLAN:
		default:
			return nil
		}
	}
	return nil
}
