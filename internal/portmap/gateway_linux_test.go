package portmap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
)

func TestTheCheapestDefaultRouteNamesTheGateway(t *testing.T) {
	route := func(last byte, metric int, mask uint32) string {
		return fmt.Sprintf("eth0\t00000000\t%08X\t0003\t0\t0\t%d\t%08X\t0\t0\t0\n", binary.NativeEndian.Uint32([]byte{192, 0, 2, last}), metric, mask)
	}
	others := "Iface\tDestination\tGateway\n" + route(1, 0, 0x80) + "wg0\t00000000\t00000000\t0001\t0\t0\t0\t00000000\t0\t0\t0\n"
	if _, err := gatewayIn(others); !errors.Is(err, errNoRoute) {
		t.Errorf("got %v", err)
	}
	if got, err := gatewayIn(others + route(2, 600, 0) + route(3, 100, 0) + route(4, -1, 0)); got.String() != "192.0.2.3" {
		t.Errorf("got %v, %v", got, err)
	}
}
