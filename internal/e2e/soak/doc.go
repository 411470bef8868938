// Package soak drives daemons on real namespaces through storms of faults, and
// checks them after each calm spell. The script .ci/soak runs it.
package soak
