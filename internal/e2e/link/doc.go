// Package link holds the tests of Multicast DNS and the daemon on real links,
// made of network namespaces, beside Avahi, python-zeroconf and dig.
package link
