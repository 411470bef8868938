// Package resolver tests the resolver, hail dig, wide-area discovery and port
// mapping end to end, against Unbound, Knot, hail serve and miniupnpd.
package resolver
