package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"

	"github.com/hail/hail/internal/wire"
)

const maxAttempts = 8

// attempt is how a connection to one address went.
type attempt struct {
	to  netip.AddrPort
	err error
}

// connect opens a TCP connection to each address, and closes it with nothing sent.
func (f follower) connect(ctx context.Context, instance wire.Name, addresses []netip.Addr, srv wire.SRV) Finding {
	finding := Finding{Level: OK, Check: CheckConnect, Name: instance.String()}
	if protocol, _ := instance.Parent().Parent().Cut(); !wire.EqualFold(protocol, "_tcp") {
		finding.Observed = "Connection: not tried, since the service does not use TCP."
		return finding
	}
	if srv.Port == 0 { // RFC 6763 §8
		finding.Observed = "Connection: not tried, since port 0 only holds a name or carries information."
		return finding
	}
	ctx, cancel := context.WithTimeout(ctx, f.patience)
	defer cancel()
	onThisHost := wire.EqualFold(srv.Target.String(), "localhost.")
	attempts := each(addresses[:min(len(addresses), maxAttempts)], func(addr netip.Addr) attempt {
		to := netip.AddrPortFrom(addr, srv.Port)
		if addr.IsLoopback() && !onThisHost || addr.IsUnspecified() || addr.IsMulticast() {
			return attempt{to, errNotItsOwn}
		}
		conn, err := f.node.Dial(ctx, "tcp", to.String())
		if err == nil {
			conn.Close()
		}
		return attempt{to, err}
	})

	var outcomes, remedies []string
	accepted, stalls := false, false
	for _, a := range attempts {
		outcome, remedy := f.explain(a.err)
		outcomes = append(outcomes, fmt.Sprint(a.to, " ", outcome))
		if remedy != "" && !slices.Contains(remedies, remedy) {
			remedies = append(remedies, remedy)
		}
		accepted, stalls = accepted || a.err == nil, stalls || isTimeout(a.err)
	}
	finding.Observed = fmt.Sprintf("Connection: %s.", strings.Join(outcomes, "; "))
	switch {
	case !accepted:
		finding.Level, finding.Remedy = Fault, strings.Join(remedies, " ")
		finding.Observed = fmt.Sprintf("%s was found, but no connection could be made: %s.", title(instance), strings.Join(outcomes, "; "))
	case stalls: // an address that fails at once costs a client nothing
		finding.Level, finding.Remedy = Warning, "A program that tries the silent address first will stall. "+strings.Join(remedies, " ")
	}
	return finding
}

var errNotItsOwn = errors.New("not a device's address")

func isTimeout(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout()
}

func (f follower) explain(err error) (outcome, remedy string) {
	switch {
	case err == nil:
		return "accepted", ""
	case errors.Is(err, errNotItsOwn):
		return "cannot lead to another device, and was not tried", "Have the device publish the address that it has on this network."
	case errors.Is(err, syscall.ECONNREFUSED):
		return "refused", "A refusal means that nothing listens on that port and address, or that a firewall rejects it. " +
			"Start the service, have it listen on all addresses, or correct the port that it publishes."
	case isTimeout(err):
		return fmt.Sprintf("did not answer within %v", f.patience), "Silence means that a firewall on the way drops the connection, or that the device has gone. Allow the port."
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Sprintf("failed (%v)", err), "Check that this host has a route to the address and that no firewall forbids it. The device may be set up for another subnet, or have changed its address."
}
