package resolver

import (
	"fmt"
	"net/netip"
	"slices"
	"unicode/utf8"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

// hostsTTL is how soon a running query notices that the hosts file has changed.
const hostsTTL = 10

var (
	localhost = wire.MustParseName("localhost")
	loopbacks = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
)

// hosts is what the hosts file says.
type hosts struct {
	addrs map[wire.Key][]netip.Addr
	names map[wire.Key]wire.Name // by reverse name
}

func parseHosts(text string, complain func(line int, err error)) hosts {
	h := hosts{map[wire.Key][]netip.Addr{}, map[wire.Key]wire.Name{}}
	for line, words := range wordsByLine(text, "#") {
		addr, err := netip.ParseAddr(words[0])
		if err != nil || len(words) == 1 {
			complain(line, fmt.Errorf("want an IP address and its names, not %q", words[0]))
			continue
		}
		for _, word := range words[1:] {
			name, err := wire.ParseName(word)
			if !utf8.ValidString(word) {
				err = textfile.ErrNotUTF8
			}
			if err != nil {
				complain(line, fmt.Errorf("name %q: %w", word, err))
				continue
			}
			h.add(name, addr.WithZone("").Unmap())
		}
	}
	return h
}

func (h hosts) add(name wire.Name, addr netip.Addr) {
	const maxAddrs = 256 // for one name
	if known := h.addrs[name.Key()]; len(known) < maxAddrs && !slices.Contains(known, addr) {
		h.addrs[name.Key()] = append(known, addr)
	}
	if reverse := wire.ReverseName(addr).Key(); h.names[reverse].IsRoot() {
		h.names[reverse] = name // the first is the canonical one
	}
}

// answer speaks for both address types of a name that it lists, and for localhost. RFC 6761 §6.3.
func (h hosts) answer(q Question) (records []wire.Record, found bool) {
	if q.Class != wire.ClassIN {
		return nil, false
	}
	if name := wire.Lookup(h.names, q.Name); q.Type == wire.TypePTR && !name.IsRoot() {
		return []wire.Record{wire.PointerRecord(q.Name, hostsTTL, name)}, true
	}
	addrs, isLocalhost := wire.Lookup(h.addrs, q.Name), q.Name.Within(localhost)
	if addrs == nil && isLocalhost {
		addrs = loopbacks
	}
	for _, addr := range addrs {
		if record := wire.AddressRecord(q.Name, hostsTTL, addr); record.Type == q.Type {
			records = append(records, record)
		}
	}
	return records, isLocalhost || addrs != nil && q.Type.IsAddress()
}
