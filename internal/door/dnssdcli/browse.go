package dnssdcli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

func (s *session) startBrowse(args []string, flags ipc.Flags, handle func(ipc.Reply) error) error {
	service := ipc.Service{RegType: regType(args, 0), Domain: optional(args, 1)}
	s.out.printf("Browsing for %s\n", column(dotted(service.RegType, service.Domain)))
	return s.start("DNSServiceBrowse", ipc.OpBrowse, ipc.Request{Flags: flags, Interface: s.iface, Service: service}, handle)
}

func (s *session) browse(args []string) error {
	return s.startBrowse(args, s.flags, func(r ipc.Reply) error {
		s.out.result("Timestamp     A/R    Flags  if Domain               Service Type         Instance Name\n")
		if r.Code != ipc.OK {
			s.out.stamped("Error code %d\n", r.Code)
		} else {
			s.out.stamped("%s %8X %3d %-20s %-20s %s\n", addOrRemove(r), r.Flags, r.Interface, column(r.Domain), column(r.RegType), column(r.Instance))
		}
		return nil
	})
}

func (s *session) resolve(args []string) error {
	if len(args) < 2 {
		return errTooFew
	}
	service := ipc.Service{Instance: args[0], RegType: regType(args, 1), Domain: cmp.Or(optional(args, 2), "local")}
	s.out.printf("Lookup %s.%s.%s\n", column(service.Instance), column(service.RegType), column(service.Domain))
	return s.start("DNSServiceResolve", ipc.OpResolve, ipc.Request{Flags: s.flags, Interface: s.iface, Service: service}, func(r ipc.Reply) error {
		s.out.result("")
		switch s.out.stamped("%s ", column(r.Name)); r.Code {
		case ipc.OK:
			s.out.printf("can be reached at %s:%d (interface %d)", column(r.Host), r.Port, r.Interface)
		case ipc.NoSuchRecord:
			s.out.printf("No Such Record")
		default:
			s.out.printf("error code %d\n", r.Code)
		}
		if r.Flags != 0 {
			s.out.printf(" Flags: %X", r.Flags)
		}
		if r.Code == ipc.OK && len(r.Data) > 1 {
			s.out.printf("\n%s", shellTXT(r.Data))
		}
		s.out.printf("\n")
		return nil
	})
}

const zoneHeading = `
; To browse another domain, put its name in place of the '@' below.
lb._dns-sd._udp                                 PTR     @

; The SRV records below most likely name hosts in .local. Before you load
; them into a unicast DNS server, replace each of those with the host's
; fully qualified name.
`

func (s *session) browseAsZone(args []string) error {
	return s.startBrowse(args, 0, func(found ipc.Reply) error {
		if found.Code != ipc.OK {
			s.out.printf("Error code %d\n", found.Code)
		}
		if found.Code != ipc.OK || !found.Flags.Has(ipc.FlagAdd) {
			return nil //nolint:nilerr // it was printed, and the browse goes on
		}
		return s.start("DNSServiceResolve", ipc.OpResolve, ipc.Request{Interface: found.Interface, Service: found.Service}, func(r ipc.Reply) error {
			s.printZoneEntry(r)
			return s.cancel(r.Context)
		})
	})
}

func (s *session) printZoneEntry(r ipc.Reply) {
	name, _ := wire.ParseName(r.Name) // a bad one has too few labels
	labels := slices.Collect(name.Labels())
	if r.Code != ipc.OK || len(labels) < 3 {
		s.out.printf("Error code %d\n", cmp.Or(r.Code, ipc.Unknown))
		return
	}
	for i, label := range labels {
		labels[i] = string(wire.AppendLabel(nil, label))
	}
	instance, serviceType := column(strings.Join(labels[:3], ".")), column(strings.Join(labels[1:3], "."))
	s.out.result(zoneHeading)
	s.out.printf("\n%-47s PTR     %s\n", serviceType, instance)
	s.out.printf("%-47s SRV     0 0 %d %s ; Replace with unicast FQDN of target host\n", instance, r.Port, column(r.Host))
	s.out.printf("%-47s TXT    ", instance)
	texts, _ := r.Data.Strings() // broken data has none
	for _, text := range texts {
		s.out.printf(` "%s"`, column(strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)))
	}
	s.out.printf("\n")
}

func (s *session) listDomains(which ipc.Flags, kind string) error {
	s.out.printf("Looking for recommended %s domains:\n", strings.ToLower(kind))
	return s.start("DNSServiceEnumerateDomains", ipc.OpEnumerateDomains, ipc.Request{Flags: which, Interface: s.iface}, func(r ipc.Reply) error {
		s.out.result("Timestamp     Recommended " + kind + " domain\n")
		domain, err := wire.ParseName(r.Domain)
		switch {
		case r.Code != ipc.OK:
			s.out.stamped("Error code %d\n", r.Code)
		case err != nil || domain.IsRoot():
			s.out.stamped("Error: No reply domain\n")
		default:
			s.printDomain(r.Flags, slices.Collect(domain.Labels()))
		}
		return nil
	})
}

// printDomain writes the registered part of a domain, and then its further labels as a tree.
func (s *session) printDomain(flags ipc.Flags, labels []string) {
	change, more := "Removed", ""
	if flags.Has(ipc.FlagDefault) {
		change = "(Default)"
	} else if flags.Has(ipc.FlagAdd) {
		change = "Added"
	}
	if flags.Has(ipc.FlagMoreComing) {
		more = "(More)"
	}
	s.out.stamped("%-10s%-8s", change, more)
	if others := flags &^ (ipc.FlagMoreComing | ipc.FlagAdd | ipc.FlagDefault); others != 0 {
		s.out.printf("Flags: %4X  ", others)
	} else {
		s.out.printf("%13s", "")
	}

	top := len(labels) - 1
	switch last := len(labels[top]); {
	case top >= 2 && last <= 2 && len(labels[top-1]) <= 3: // as in example.co.uk
		top -= 2
	case top >= 1 && last <= 3: // as in example.com
		top--
	}
	s.out.printf("%s\n", column(strings.Join(labels[top:], ".")))
	for depth := 1; depth <= top; depth++ {
		s.out.printf("%45s%s> %s\n", "", strings.Repeat("- ", depth), column(labels[top-depth]))
	}
}
