// Command bench measures hail beside whichever of Avahi, mDNSResponder, Knot and
// NSD are installed, on a private link, and prints the comparison. It needs Linux.
//
//	go run ./bench [-rounds N] [-only WORKLOAD,...] [-chart FILE]
//
// docs/performance.md explains the workloads.
package main
