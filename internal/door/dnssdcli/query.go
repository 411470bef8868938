package dnssdcli

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

func (s *session) query(args []string, flags ipc.Flags, reconfirm bool) error {
	if len(args) == 0 {
		return errTooFew
	}
	kind, ok := rrtext.ParseType(cmp.Or(optional(args, 1), "A"))
	if !ok {
		return wrongCallError(fmt.Sprintf("%q is not a record type", args[1]))
	}
	class := wire.ClassIN
	if text := optional(args, 2); text != "" && !strings.EqualFold(text, "IN") {
		var err error
		if class, err = number[wire.Class](args, 2); err != nil {
			return err
		}
	}
	flags |= s.flags | ipc.FlagReturnIntermediates.If(!s.firstBatch) | ipc.FlagLongLivedQuery.If(kind == wire.TypeTXT || kind == wire.TypePTR)
	request := ipc.Request{Flags: flags, Interface: s.iface, Record: ipc.Record{Name: args[0], Type: kind, Class: class}}
	return s.start("DNSServiceQueryRecord", ipc.OpQuery, request, func(r ipc.Reply) error {
		if reconfirm && r.Code == ipc.OK && r.Flags.Has(ipc.FlagAdd) {
			// It may have left the cache already, and a lost daemon shows at the next read.
			_ = s.conn.Call(s.ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpReconfirm}, Interface: r.Interface, Record: r.Record})
		}
		return s.printRecord(r)
	})
}

func (s *session) printRecord(r ipc.Reply) error {
	s.out.result("Timestamp     A/R  Flags         IF  Name                          Type   Class  Rdata\n")
	class, data := strconv.Itoa(int(r.Class)), "0.0.0.0"
	if r.Class == wire.ClassIN {
		class = "IN"
	}
	if verdict := r.Flags.Verdict(); verdict != 0 {
		data = "DNSSEC: " + verdict.String()
	} else if r.Code == ipc.OK {
		data = dataText(wire.Record{Type: r.Type, Data: r.Data})
	}
	s.out.stamped("%s  %3d  %-29s %-6s %-6s %s", changeText(r), r.Interface, column(r.Name), typeText(r.Type), class, column(data))
	switch r.Code {
	case ipc.NoSuchRecord:
		s.out.printf("    No Such Record")
	case ipc.NoAuth:
		s.out.printf("    No Authorization")
	case ipc.Timeout:
		s.out.printf("    No Such Record\nQuery Timed Out\n")
		return exitError(1)
	case ipc.OK:
	default:
		s.out.printf("    Error code %d", r.Code)
	}
	s.out.printf("\n")
	return nil
}

// changeText ends with a column for the DNSSEC verdict.
func changeText(r ipc.Reply) string {
	letters := [...]byte{' ', dnssec.Secure: 'S', dnssec.Insecure: 'I', dnssec.Indeterminate: '?', dnssec.Bogus: 'B'}
	return fmt.Sprintf("%-3s  %-9X %c", addOrRemove(r), r.Flags, letters[r.Flags.Verdict()])
}

func typeText(t wire.Type) string {
	if t == wire.TypeA {
		return "Addr"
	}
	return rrtext.Type(t)
}

func dataText(r wire.Record) string {
	if addr, ok := r.Addr(); ok {
		return addressText(addr)
	}
	if srv, ok := r.SRV(); ok {
		return fmt.Sprintf("%d %d %d %s", srv.Priority, srv.Weight, srv.Port, unescaped(srv.Target))
	}
	if target, ok := r.Target(); ok {
		return unescaped(target)
	}
	if types, ok := r.NSECTypes(); ok {
		next, _, _ := wire.CutName(r.Data)
		text := []byte(unescaped(next))
		for t := range types.All() {
			text = fmt.Appendf(text, " %s ", typeText(t))
		}
		return string(text)
	}
	if r.Type == wire.TypeSOA && r.Check() == nil {
		primary, rest, _ := wire.CutName(r.Data)
		mailbox, rest, _ := wire.CutName(rest)
		text := []byte(unescaped(primary) + " " + unescaped(mailbox))
		for i, field := range [...]string{"Ser", "Ref", "Ret", "Exp", "Min"} {
			text = fmt.Appendf(text, " %s %d", field, int32(binary.BigEndian.Uint32([]byte(rest[4*i:]))))
		}
		return string(text)
	}
	if r.Data == "" {
		return "0 bytes"
	}
	return fmt.Sprintf("%d bytes: % X", len(r.Data), string(r.Data))
}

func unescaped(name wire.Name) string {
	var text strings.Builder
	for label := range name.Labels() {
		text.WriteString(label + ".")
	}
	return text.String()
}

func addressText(addr netip.Addr) string { return strings.ToUpper(addr.StringExpanded()) }

func (s *session) lookUpAddresses(args []string) (err error) {
	if len(args) != 2 {
		return wrongCallError("-G takes v4, v6 or v4v6, and a host's name")
	}
	request := ipc.Request{Flags: s.flags | ipc.FlagReturnIntermediates, Interface: s.iface, Record: ipc.Record{Name: args[1]}}
	if request.Protocol, err = protocol(args, 0); err != nil {
		return err
	}
	return s.start("DNSServiceGetAddrInfo", ipc.OpAddressLookup, request, func(r ipc.Reply) error {
		if !r.Type.IsAddress() { // Apple's library keeps aliases from its callers
			return nil
		}
		s.out.result("Timestamp     A/R  Flags         IF  Hostname                               Address                                      TTL\n")
		s.out.stamped("%s  %3d  %-38s %-44s %d", changeText(r), r.Interface, column(r.Name), scopedAddressText(r), r.TTL)
		switch r.Code {
		case ipc.OK:
		case ipc.NoSuchRecord:
			s.out.printf("   No Such Record")
		default:
			s.out.printf("   Error code %d", r.Code)
		}
		s.out.printf("\n")
		return nil
	})
}

// scopedAddressText gives zeros for a failure, and a scope to every IPv6 address.
func scopedAddressText(r ipc.Reply) string {
	addr, _ := wire.Record{Type: r.Type, Data: r.Data}.Addr()
	if r.Type == wire.TypeA {
		return addressText(cmp.Or(addr, netip.IPv4Unspecified()))
	}
	scope := "<0>"
	if addr.IsLinkLocalUnicast() {
		scope = fmt.Sprintf("<%d>", r.Interface)
		if ifi, err := net.InterfaceByIndex(int(r.Interface)); err == nil {
			scope = ifi.Name
		}
	}
	return addressText(cmp.Or(addr, netip.IPv6Unspecified())) + "%" + scope
}
