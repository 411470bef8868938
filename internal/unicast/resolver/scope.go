package resolver

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/wire"
)

// multicastDomains are local. and the reverse zones of link-local addresses. RFC 6762 §3, §4.
var multicastDomains = []wire.Name{
	wire.MustParseName("local"),
	wire.MustParseName("254.169.in-addr.arpa"),
	wire.MustParseName("8.e.f.ip6.arpa"), wire.MustParseName("9.e.f.ip6.arpa"),
	wire.MustParseName("a.e.f.ip6.arpa"), wire.MustParseName("b.e.f.ip6.arpa"),
}

// IsMulticast reports whether a name is asked on the link and kept from the servers.
//
// A suffix such as cluster.local is unicast if the configuration or the search
// list names it. A search list that names local itself changes nothing.
func (r *Resolver) IsMulticast(name wire.Name) bool {
	at := slices.IndexFunc(multicastDomains, name.Within)
	if at < 0 || slices.ContainsFunc(r.config.UnicastSuffixes, name.Within) {
		return false
	}
	// Every question on the link comes by here, and a burst of them should not cost a system call each.
	const burst = 2 * time.Millisecond
	domain := multicastDomains[at]
	return !slices.ContainsFunc(r.settings(burst).Search, func(suffix wire.Name) bool {
		return name.Within(suffix) && !domain.Within(suffix)
	})
}
