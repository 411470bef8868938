package portmap

import (
	"context"
	"net/netip"
	"slices"
	"time"
)

// discardPort is mapped for a moment to learn the external address by PCP. RFC 6887 §11.6.
var discardPort = port{UDP, 9}

// obtain asks for a mapping by PCP first. RFC 6887 §9, appendix A.
func (r *router) obtain(ctx context.Context, request mapRequest) (response, error) {
	// Some NAT-PMP routers ignore PCP rather than turn it away. Asking them for
	// the address shows that, and cannot leave two mappings behind.
	const headStart, retransmit = time.Second, 3 * time.Second // RFC 6887 §8.1.1
	packet := request.pcp(r.local)
	plan := slices.Concat(
		[]transmission{{packet, headStart}},
		repeated(addressRequest, retransmit-headStart),
		[]transmission{{packet, patience - retransmit}},
	)
	got, err := r.exchange(ctx, plan, func(got response) bool {
		if got.version == pcp { // a refusal of the version can only be meant for our NAT-PMP
			return got.answers(request) && got.result != unsupportedVersion
		}
		return got.announce || got.bare
	})
	if err != nil || got.version == pcp {
		return got, err
	}
	return r.renew(ctx, natPMP, request)
}

// renew asks in a protocol that the router is known to speak.
func (r *router) renew(ctx context.Context, spoken version, request mapRequest) (response, error) {
	if spoken == pcp {
		return r.exchange(ctx, []transmission{{request.pcp(r.local), patience}}, func(got response) bool { return got.answers(request) })
	}
	address, err := r.exchange(ctx, repeated(addressRequest, patience), func(got response) bool {
		return got.announce || got.bare && (got.version != natPMP || got.result != unsupportedVersion) // not a late word on PCP
	})
	if err != nil || address.result != success {
		return address, err
	}
	got, err := r.exchange(ctx, repeated(request.natPMP(), patience), func(got response) bool { return got.answers(request) })
	got.external = netip.AddrPortFrom(address.external.Addr(), got.external.Port())
	return got, err
}

// externalAddress tries NAT-PMP first, since that has a request which maps nothing.
func (r *router) externalAddress(ctx context.Context, own nonce) (response, error) {
	got, err := r.exchange(ctx, repeated(addressRequest, patience), func(got response) bool {
		return got.version == natPMP && got.announce || got.bare
	})
	if err != nil || got.result != unsupportedVersion {
		return got, err
	}
	request := mapRequest{port: discardPort, nonce: own, lifetime: time.Minute}
	defer r.release(pcp, request)
	return r.renew(ctx, pcp, request)
}

// release does not wait long: a mapping that stays expires anyway. RFC 6886 §3.4, RFC 6887 §15.1.
// It reports whether the router turned the protocol away.
func (r *router) release(spoken version, request mapRequest) (unspoken bool) {
	request.lifetime, request.suggested = 0, netip.AddrPort{}
	packet := request.natPMP()
	if spoken == pcp {
		packet = request.pcp(r.local)
	}
	got, _ := r.exchange(context.Background(), repeated(packet, 3*firstWait), func(got response) bool {
		return got.answers(request) && (got.lifetime == 0 || got.result != success)
	})
	return got.result == unsupportedVersion
}
