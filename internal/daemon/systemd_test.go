//go:build unix

package daemon

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlySocketsOfThisHostAreTakenFromSystemd(t *testing.T) {
	tcp := func(text string) net.Addr { return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(text)) }
	for addr, want := range map[net.Addr]bool{
		&net.UnixAddr{Net: "unix"}: true, &net.UnixAddr{Net: "unixpacket"}: false,
		tcp("127.0.0.1:5354"): true, tcp("[::]:5354"): false, tcp("192.0.2.1:5354"): false,
	} {
		if isPrivate(addr) != want {
			t.Errorf("%s %v: want %v", addr.Network(), addr, want)
		}
	}
}

func TestAPassedSocketIsKnownThroughALink(t *testing.T) {
	t.Chdir(t.TempDir())
	listener, err := net.Listen("unix", "socket")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if err := os.Symlink(".", "run"); err != nil {
		t.Fatal(err)
	}
	if !sameSocket(listener, filepath.Join("run", "socket")) || sameSocket(listener, "other") {
		t.Error("the socket is not told from another by its file")
	}
}
