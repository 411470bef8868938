// Package serve holds the tests of hail serve on real sockets, beside real peers.
package serve
