// Package hail publishes and finds services with Multicast DNS (RFC 6762) and
// DNS-Based Service Discovery (RFC 6763).
//
// [Open] gives a [Node]. It uses the system's daemon if one is listening, hail's
// or Apple's, and otherwise runs an engine inside the program, with no root and
// no set-up. The rest of the API is the same either way.
//
// Iterators run their query for as long as the loop over them does. If anything
// else ends one, its context included, the last thing that it yields is the
// error. A slow reader holds up nobody, and gets merged changes, never a gap.
//
// Names, TXT strings and records come from strangers and may hold any bytes.
// Quote or escape them before they reach a terminal, a log or a page.
package hail
