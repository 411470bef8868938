package daemon

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// The kinds of value in the configuration file.
type (
	hostLabel    struct{ value string }
	instanceName struct{ value string }
	serviceType  struct{ value string }
	txtString    struct{ value string }
	shortText    struct{ value string }
	pattern      struct{ value string }
	network      struct{ value netip.Prefix }
	count        struct{ value int }
	size         struct{ value int }
)

func values[V any, T ~struct{ value V }](list []T) []V {
	var all []V
	for _, item := range list {
		all = append(all, struct{ value V }(item).value)
	}
	return all
}

func (v *hostLabel) UnmarshalText(text []byte) (err error) {
	v.value, err = discovery.ParseHostLabel(string(text))
	return err
}

func (v *instanceName) UnmarshalText(text []byte) error {
	v.value = string(text)
	return discovery.CheckInstance(v.value)
}

func (v *serviceType) UnmarshalText(text []byte) error {
	v.value = string(text)
	_, err := discovery.ParseType(v.value)
	return err
}

func (v *txtString) UnmarshalText(text []byte) error {
	v.value = string(text)
	_, err := discovery.TXTData([]string{v.value})
	return err
}

func (v *shortText) UnmarshalText(text []byte) error {
	v.value = string(text)
	_, err := wire.StringsData(v.value)
	return err
}

func (v *pattern) UnmarshalText(text []byte) error {
	v.value = string(text)
	return link.Filter{Interfaces: []string{v.value}}.Check()
}

func (v *network) UnmarshalText(text []byte) (err error) {
	if v.value, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%q is not a network, such as \"192.0.2.0/24\" or \"2001:db8::/64\"", text)
	}
	return nil
}

func (v *count) UnmarshalText(text []byte) error {
	number, err := strconv.ParseInt(string(text), 0, 32)
	if err != nil || number < 1 {
		return fmt.Errorf("%s is not a whole number from 1 to %d", text, math.MaxInt32)
	}
	v.value = int(number)
	return nil
}

func (v *size) UnmarshalText(text []byte) error {
	digits, unit := strings.ToLower(string(text)), int64(1)
	for i, suffix := range [...]string{"kib", "mib", "gib"} {
		if rest, ok := strings.CutSuffix(digits, suffix); ok {
			digits, unit = strings.TrimSpace(rest), 1<<(10*(i+1))
		}
	}
	number, err := strconv.ParseInt(digits, 0, 64)
	if err != nil || number < 1 || number > math.MaxInt/unit {
		return fmt.Errorf("%s is not a size: give a number of bytes, or one such as \"16MiB\" in KiB, MiB or GiB", text)
	}
	v.value = int(number * unit)
	return nil
}
