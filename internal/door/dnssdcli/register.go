package dnssdcli

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

const proxyTTL = 240 // seconds, as Apple's command gives

func (s *session) register(args []string) error {
	if len(args) < 4 {
		return errTooFew
	}
	return s.registerService(args[:4], "", args[4:])
}

func (s *session) registerProxy(args []string) error {
	if len(args) < 6 {
		return errTooFew
	}
	host := args[4]
	addr, err := netip.ParseAddr(args[5])
	if err != nil {
		return wrongCallError(fmt.Sprintf("%q is not an IP address", args[5]))
	}
	address := wire.AddressRecord(wire.Name{}, proxyTTL, addr)
	request := ipc.Request{
		Flags: s.flags | ipc.FlagUnique.If(!s.flags.Has(ipc.FlagShared)), Interface: s.iface,
		Record: ipc.Record{Name: host, Type: address.Type, Class: address.Class, Data: address.Data, TTL: address.TTL},
	}
	err = s.start("DNSServiceRegisterRecord", ipc.OpRegisterRecord, request, func(r ipc.Reply) error {
		s.out.stamped("Got a reply for record %s: ", host)
		return s.printRegistration(r.Code, true)
	})
	if err != nil {
		return err
	}
	return s.registerService(args[:4], host, args[6:])
}

// registerService takes the name, type, domain and port in args.
func (s *session) registerService(args []string, host string, txt []string) (err error) {
	r := ipc.Request{
		Flags: s.flags, Interface: s.iface, Host: host,
		Service: ipc.Service{Instance: optional(args, 0), RegType: regType(args, 1), Domain: optional(args, 2)},
	}
	if r.Port, err = number[uint16](args, 3); err != nil {
		return err
	}
	if r.Data, err = parseTXT(txt); err != nil {
		return err
	}
	s.out.printf("Registering Service %s.%s", column(cmp.Or(r.Instance, "<<Default>>")), column(dotted(r.RegType, r.Domain)))
	if host != "" {
		s.out.printf(" host %s", column(host))
	}
	if s.out.printf(" port %s", args[3]); len(txt) > 0 {
		s.out.printf(" TXT%s", shellTXT(r.Data))
	}
	s.out.printf("\n")
	return s.start("DNSServiceRegister", ipc.OpRegisterService, r, func(r ipc.Reply) error {
		s.out.stamped("Got a reply for service %s: ", column(r.Instance+"."+r.RegType+r.Domain))
		return s.printRegistration(r.Code, r.Flags.Has(ipc.FlagAdd))
	})
}

func (s *session) printRegistration(code ipc.Code, active bool) error {
	switch s.out.result(""); {
	case code == ipc.NameConflict:
		s.out.printf("Name in use, please choose another\n")
		return exitError(exitFailed)
	case code != ipc.OK:
		s.out.printf("Error %d\n", code)
	case active:
		s.out.printf("Name now registered and active\n")
	default:
		s.out.printf("Name registration removed\n")
	}
	return nil
}

func parseTXT(args []string) (wire.Data, error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		if texts[i] = unescapeTXT(arg); len(texts[i]) > wire.MaxString {
			return "", wrongCallError(fmt.Sprintf("TXT string %.20q… is longer than 255 bytes", arg))
		}
	}
	return wire.StringsData(texts...)
}

// unescapeTXT reads \xNN as that byte, and a backslash before anything else as that character.
func unescapeTXT(arg string) string {
	var text []byte
	for ; arg != ""; arg = arg[1:] {
		if arg[0] == '\\' && len(arg) > 1 {
			arg = arg[1:]
			if raw, _ := hex.DecodeString(arg[1:min(3, len(arg))]); arg[0] == 'x' && len(raw) == 1 {
				text, arg = append(text, raw[0]), arg[2:]
				continue
			}
		}
		text = append(text, arg[0])
	}
	return string(text)
}
