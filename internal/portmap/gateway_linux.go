package portmap

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"os"
	"strings"
)

func defaultGateway() (netip.Addr, error) {
	table, err := os.ReadFile("/proc/net/route")
	if err != nil {
		return netip.Addr{}, err
	}
	return gatewayIn(string(table))
}

// gatewayIn picks the default route with the lowest metric. Addresses are printed in the machine's byte order.
func gatewayIn(table string) (netip.Addr, error) {
	var best netip.Addr
	lowest := int64(math.MaxInt64)
	for line := range strings.Lines(table) {
		var device string
		var destination, gateway, flags, mask uint32
		var references, uses, metric int64
		_, err := fmt.Sscanf(line, "%s %x %x %x %d %d %d %x", &device, &destination, &gateway, &flags, &references, &uses, &metric, &mask)
		if metric = int64(uint32(metric)); err == nil && mask == 0 && gateway != 0 && metric < lowest {
			best, lowest = netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, gateway))), metric
		}
	}
	if !best.IsValid() {
		return best, errNoRoute
	}
	return best, nil
}
