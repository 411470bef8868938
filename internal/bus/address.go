package bus

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"time"
)

// Address is where a bus listens: the names of Unix sockets, to be tried in order.
type Address []string

// SystemAddress returns the system bus's address, which the environment may move.
func SystemAddress() (Address, error) {
	const variable = "DBUS_SYSTEM_BUS_ADDRESS"
	address, err := ParseAddress(cmp.Or(os.Getenv(variable), "unix:path=/var/run/dbus/system_bus_socket"))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", variable, err)
	}
	return address, nil
}

// ParseAddress reads a D-Bus server address. It passes over transports other
// than Unix sockets, since only those can tell the bus who is calling.
func ParseAddress(text string) (Address, error) {
	var address Address
	for entry := range strings.SplitSeq(text, ";") {
		pairs, isUnix := strings.CutPrefix(entry, "unix:")
		for pair := range strings.SplitSeq(pairs, ",") {
			key, escaped, _ := strings.Cut(pair, "=")
			switch value, err := url.PathUnescape(escaped); {
			case !isUnix || err != nil || value == "":
			case key == "path":
				address = append(address, value)
			case key == "abstract":
				address = append(address, "@"+value)
			}
		}
	}
	if len(address) == 0 {
		return nil, fmt.Errorf("%q is not the address of a bus, such as unix:path=/run/dbus/system_bus_socket", text)
	}
	return address, nil
}

// Files returns the paths of the sockets, or none if any is abstract and so has no path.
func (a Address) Files() []string {
	for _, socket := range a {
		if strings.HasPrefix(socket, "@") {
			return nil
		}
	}
	return a
}

// Dial connects to the first socket that answers.
func (a Address) Dial() (net.Conn, error) {
	var faults error
	for _, socket := range a {
		conn, err := net.DialTimeout("unix", socket, time.Second)
		if err == nil {
			return conn, nil
		}
		faults = errors.Join(faults, err)
	}
	return nil, faults
}
