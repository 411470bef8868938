//go:build !linux

package daemon

func releaseStartUpPages() {}
