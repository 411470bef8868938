//go:build !portable

package oslink

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

func kernelMessage[Header any](t *testing.T, header Header, attributes ...netlink.Attribute) []byte {
	t.Helper()
	rest, err := netlink.MarshalAttributes(attributes)
	if err != nil {
		t.Fatal(err)
	}
	data, err := binary.Append(nil, binary.NativeEndian, header)
	if err != nil {
		t.Fatal(err)
	}
	return append(data, rest...)
}

func TestLinkIsReadWhateverElseTheKernelSaysOfIt(t *testing.T) {
	data := kernelMessage(t, unix.IfInfomsg{Index: 7, Flags: running | unix.IFF_MULTICAST},
		netlink.Attribute{Type: unix.IFLA_ADDRESS, Data: []byte{0x1d}},
		netlink.Attribute{Type: unix.IFLA_STATS64, Data: make([]byte, 256)},
		netlink.Attribute{Type: unix.IFLA_IFNAME, Data: []byte("odd0\x00")},
		netlink.Attribute{Type: unix.IFLA_MTU, Data: binary.NativeEndian.AppendUint32(nil, 1280)},
		netlink.Attribute{Type: unix.IFLA_LINKINFO | unix.NLA_F_NESTED, Data: kernelMessage(t, struct{}{},
			netlink.Attribute{Type: unix.IFLA_INFO_SLAVE_KIND, Data: []byte("bond\x00")})})
	if ifc, ok := decodeLink(data); !ok || ifc.Index != 7 || ifc.Name != "odd0" || ifc.MTU != 1280 || !ifc.up || ifc.tunnel || !ifc.bridgePort {
		t.Errorf("read %+v, %t", ifc, ok)
	}
	for size := range data {
		if _, ok := decodeLink(data[:size]); ok != (size >= unix.SizeofIfInfomsg) {
			t.Errorf("cut to %d bytes, it gives %t", size, ok)
		}
	}
	if _, ok := decodeLink(kernelMessage(t, unix.IfInfomsg{Family: unix.AF_BRIDGE, Index: 7})); ok {
		t.Error("a bridge's notice about its port was taken for the link's own")
	}
}

func TestOnlySettledIPAddressesAreUsed(t *testing.T) {
	local := netlink.Attribute{Type: unix.IFA_LOCAL, Data: []byte{192, 0, 2, 1}}
	far := netlink.Attribute{Type: unix.IFA_ADDRESS, Data: []byte{192, 0, 2, 2}}
	address := func(family, flags uint8, attributes ...netlink.Attribute) []byte {
		return kernelMessage(t, unix.IfAddrmsg{Family: family, Flags: flags, Prefixlen: 24, Index: 7}, attributes...)
	}
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"plain":          {address(unix.AF_INET, 0, far), "192.0.2.2/24"},
		"far end first":  {address(unix.AF_INET, 0, far, local), "192.0.2.1/24"},
		"far end last":   {address(unix.AF_INET, 0, local, far), "192.0.2.1/24"},
		"deprecated":     {address(unix.AF_INET, unix.IFA_F_DEPRECATED, local), "192.0.2.1/24"},
		"tentative":      {address(unix.AF_INET, unix.IFA_F_TENTATIVE, local), ""},
		"another host's": {address(unix.AF_INET, unix.IFA_F_DADFAILED, local), ""},
		"not IP":         {address(unix.AF_MCTP, 0, netlink.Attribute{Type: unix.IFA_LOCAL, Data: []byte{8}}), ""},
	} {
		iface, prefix, usable := decodeAddress(c.data)
		if usable != (c.want != "") || usable && (iface != 7 || prefix.String() != c.want) {
			t.Errorf("%s: read %v on %d, %t", name, prefix, iface, usable)
		}
	}
}

func TestOnlyFailedNeighboursAreReported(t *testing.T) {
	for state, want := range map[uint16]bool{unix.NUD_FAILED: true, unix.NUD_STALE: false} {
		iface, addr, failed := decodeFailedNeighbour(kernelMessage(t, unix.NdMsg{Family: unix.AF_INET, Ifindex: 7, State: state},
			netlink.Attribute{Type: unix.NDA_DST, Data: []byte{192, 0, 2, 9}}))
		if failed != want || failed && (iface != 7 || addr != netip.MustParseAddr("192.0.2.9")) {
			t.Errorf("state %#x: read %v on %d, %t", state, addr, iface, failed)
		}
	}
}
