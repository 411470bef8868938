// Package reflector holds the tests of the reflector on real links, made of network namespaces, between stock Avahi hosts.
package reflector
