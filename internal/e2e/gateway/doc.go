// Package gateway tests the gateway and the Discovery Proxy on real sockets, beside
// Avahi, Knot, Unbound and WireGuard, with the settings that the manual gives.
package gateway
