package avahi

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// NameText writes a name as Avahi does: with no final dot, and \DDD for all
// but letters, digits, hyphens and underscores. The result is ASCII.
func NameText(name wire.Name) string {
	var text []byte
	for label := range name.Labels() {
		if len(text) > 0 {
			text = append(text, '.')
		}
		for _, b := range []byte(label) {
			switch {
			case b == '.' || b == '\\':
				text = append(text, '\\', b)
			case b == '-' || b == '_' || '0' <= b && b <= '9' || 'a' <= b|0x20 && b|0x20 <= 'z':
				text = append(text, b)
			default:
				text = fmt.Appendf(text, `\%03d`, b)
			}
		}
	}
	return string(text)
}

// parseDomain takes "" for local.
func parseDomain(text string) (wire.Name, error) {
	name, err := wire.ParseName(cmp.Or(text, "local"))
	if err != nil {
		return name, ErrInvalidDomainName.with("%q: %v", text, err)
	}
	return name, nil
}

// ParseHostName reads a name of two labels or more that is not an address.
func ParseHostName(text string) (wire.Name, error) {
	name, err := wire.ParseName(text)
	if _, notAddress := netip.ParseAddr(strings.TrimSuffix(text, ".")); err != nil || name.LabelCount() < 2 || notAddress == nil {
		return name, ErrInvalidHostName.with("%q; a valid one is printer.local", text)
	}
	return name, nil
}

// ParseHostLabel reads this host's name without its domain.
func ParseHostLabel(text string) (string, error) {
	if name, err := wire.ParseName(text); err == nil && name.LabelCount() == 1 {
		if label, err := discovery.ParseHostLabel(NameText(name)); err == nil {
			return label, nil
		}
	}
	return "", ErrInvalidHostName.with("%q; a valid one is printer, with no domain", text)
}

// ParseAddress reads an address with no zone.
func ParseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" {
		return addr, ErrInvalidAddress.with("%q", text)
	}
	return addr, nil
}

// parseUnderscored reads a name whose labels all look like parts of a service type.
func parseUnderscored(text string) (wire.Name, error) {
	name, err := wire.ParseName(text)
	plain := func(label string) bool { return len(label) < 2 || label[0] != '_' }
	if err != nil || name.IsRoot() || slices.ContainsFunc(slices.Collect(name.Labels()), plain) {
		return name, ErrInvalidServiceType.with("%q", text)
	}
	return name, nil
}

func parseType(service, domain string) (discovery.Type, error) {
	name, err := parseUnderscored(service)
	inLocal, _ := name.Join(discovery.LocalDomain)
	if _, ok := discovery.TypeOf(inLocal); err != nil || !ok || name.LabelCount() != 2 {
		return discovery.Type{}, ErrInvalidServiceType.with("%q", service)
	}
	t := discovery.Type{Service: name}
	t.Domain, err = parseDomain(domain)
	return t, err
}

// parseSubtype splits _printer._sub._http._tcp into its first label and its type.
func parseSubtype(text string) (label string, service wire.Name, err error) {
	name, err := parseUnderscored(text)
	label, rest := name.Cut()
	marker, service := rest.Cut()
	if _, notType := parseType(NameText(service), ""); err != nil || notType != nil || !wire.EqualFold(marker, "_sub") {
		return "", service, ErrInvalidSubtype.with("%q", text)
	}
	return label, service, nil
}

// ServiceID names a service. Its Name is one raw label; the rest is escaped.
type ServiceID struct {
	Name, Type, Domain string
}

func checkServiceName(name string) error {
	if name == "" || len(name) > wire.MaxLabel {
		return ErrInvalidServiceName.with("%q", name)
	}
	return nil
}

func (id ServiceID) parse() (discovery.Type, wire.Name, error) {
	t, err := parseType(id.Type, id.Domain)
	if err = cmp.Or(checkServiceName(id.Name), err); err != nil {
		return t, wire.Name{}, err
	}
	name, err := t.InstanceName(id.Name)
	if err != nil {
		return t, name, ErrInvalidDomainName.with("%v", err)
	}
	return t, name, nil
}

// serviceID takes every label with an underscore after the first for the type, so that a list of
// types can be browsed too. It reports false for a name that has no type, or that the bus could not carry.
func serviceID(name wire.Name) (ServiceID, bool) {
	label, domain := name.Cut()
	var labels []string
	for part := range domain.Labels() {
		if part[0] != '_' {
			break
		}
		labels, domain = append(labels, part), domain.Parent()
	}
	service, _ := wire.NewName(labels...) // they came from a name
	return ServiceID{label, NameText(service), NameText(domain)}, len(labels) > 0 && utf8.ValidString(label) && !strings.Contains(label, "\x00")
}

// AlternativeHostName returns the name to try after a collision: nas-2 after nas.
func AlternativeHostName(text string) (string, error) {
	label, err := ParseHostLabel(text)
	if err != nil {
		return "", err
	}
	name, err := wire.NewName(discovery.NextName(label, "-"))
	return NameText(name), err
}

// AlternativeServiceName returns the name to try after a collision: "Lab #2" after "Lab".
func AlternativeServiceName(name string) (string, error) {
	return discovery.NextName(name, " #"), checkServiceName(name)
}

// txtList gives the strings last first. So does Avahi, and its library turns them round again.
func txtList(data wire.Data) [][]byte {
	var list [][]byte
	for _, text := range slices.Backward(discovery.TXTStrings(data)) {
		list = append(list, []byte(text))
	}
	return list
}
