package dnssdcli

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/ipc"
)

var operations = map[string]func(s *session, args []string) error{
	"-B": (*session).browse,
	"-Z": (*session).browseAsZone,
	"-L": (*session).resolve,
	"-R": (*session).register,
	"-P": (*session).registerProxy,
	"-Q": func(s *session, args []string) error { return s.query(args, 0, false) },
	"-q": func(s *session, args []string) error { return s.query(args, ipc.FlagSuppressUnusable, false) },
	"-C": func(s *session, args []string) error { return s.query(args, 0, true) },
	"-G": (*session).lookUpAddresses,
	"-E": func(s *session, _ []string) error { return s.listDomains(ipc.FlagRegistrationDomains, "Registration") },
	"-F": func(s *session, _ []string) error { return s.listDomains(ipc.FlagBrowseDomains, "Browsing") },
	"-X": (*session).mapPort,
	"-V": (*session).printVersion,
}

const errTooFew = wrongCallError("Too few arguments")

// optional returns an argument, or "" if it is absent or a lone dot.
func optional(args []string, i int) string {
	if i >= len(args) || args[i] == "." {
		return ""
	}
	return args[i]
}

func regType(args []string, i int) string {
	text := cmp.Or(optional(args, i), "_http._tcp")
	if !strings.Contains(text, ".") {
		text = "_" + strings.TrimPrefix(text, "_") + "._tcp"
	}
	return text
}

// dotted joins a name and a domain that may be empty.
func dotted(name, domain string) string {
	if domain == "" {
		return name
	}
	return name + "." + domain
}

// number reads an optional argument that must fit T.
func number[T ~uint16 | ~uint32](args []string, i int) (T, error) {
	value, err := strconv.ParseUint(cmp.Or(optional(args, i), "0"), 10, 32)
	if err != nil || uint64(T(value)) != value {
		return 0, wrongCallError(fmt.Sprintf("%q is not a number from 0 to %d", args[i], ^T(0)))
	}
	return T(value), nil
}

var protocolNames = map[string]ipc.Protocol{
	"v4": ipc.ProtocolIPv4, "v6": ipc.ProtocolIPv6, "udp": ipc.ProtocolUDP, "tcp": ipc.ProtocolTCP,
	"v4v6": ipc.ProtocolIPv4 | ipc.ProtocolIPv6, "v6v4": ipc.ProtocolIPv4 | ipc.ProtocolIPv6,
	"udptcp": ipc.ProtocolUDP | ipc.ProtocolTCP, "tcpudp": ipc.ProtocolUDP | ipc.ProtocolTCP,
}

func protocol(args []string, i int) (ipc.Protocol, error) {
	if named, ok := protocolNames[strings.ToLower(optional(args, i))]; ok {
		return named, nil
	}
	return number[ipc.Protocol](args, i)
}

func (s *session) mapPort(args []string) error {
	if len(args) == 1 {
		return errTooFew
	}
	var r ipc.Request
	var faults [4]error
	r.Protocol, faults[0] = protocol(args, 0)
	r.Port, faults[1] = number[uint16](args, 1)
	r.ExternalPort, faults[2] = number[uint16](args, 2)
	r.TTL, faults[3] = number[uint32](args, 3)
	if err := cmp.Or(faults[:]...); err != nil {
		return err
	}
	return s.start("DNSServiceNATPortMappingCreate", ipc.OpPortMapping, r, func(r ipc.Reply) error {
		s.out.result("Timestamp     if   External Address     Protocol        Internal Port   External Port   TTL   \n")
		if r.Code != ipc.OK && r.Code != ipc.DoubleNAT {
			s.out.stamped("Error code %d\n", r.Code)
			return nil //nolint:nilerr // it was printed, and the mapping may yet succeed
		}
		s.out.stamped("%-4d %-20v %-15d %-15d %-15d %-6d", r.Interface, netip.AddrFrom4(r.ExternalAddress), r.Protocol, r.Port, r.ExternalPort, r.TTL)
		if r.Code == ipc.DoubleNAT {
			s.out.printf(" Double NAT")
		}
		s.out.printf("\n")
		return nil
	})
}

// printVersion is about the daemon, so no stand-in will do.
func (s *session) printVersion([]string) error {
	var version uint32
	conn, err := s.dialers.Daemon(s.ctx)
	if err == nil {
		defer conn.Close()
		version, err = conn.Version(s.ctx)
	}
	if err != nil {
		return callFailed("DNSServiceGetProperty", err)
	}
	// Versions above this have three digits for each of their minor parts, and earlier ones two.
	const lastOfTwoDigits = 16610000
	base := uint32(100)
	if version > lastOfTwoDigits {
		base = 1000
	}
	s.out.printf("Currently running daemon (system service) is version %d.%d.%d\n", version/base/base, version/base%base, version%base)
	return exitError(0)
}
