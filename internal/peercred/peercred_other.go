//go:build !linux && !darwin && !freebsd

package peercred

func ofSocket(int) (Peer, bool) { return Peer{}, false }
