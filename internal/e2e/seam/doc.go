// Package seam holds one conformance suite for hail.Transport, and runs it on
// the system's sockets, the simulator and gVisor's stack.
package seam
