package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// MaxServiceName is the most characters that §7 allows in a type's first
// label, after its underscore. Devices use more, so in local. hail does too.
const MaxServiceName = 15

var typeList = wire.MustParseName("_services._dns-sd._udp") // §9

// Type is a service type in a domain.
type Type struct {
	// Service is two labels, such as _http._tcp.
	Service wire.Name
	Domain  wire.Name
	// Subtypes are raw labels (§7.1).
	Subtypes []string
}

// ParseType takes what people type. All of http, _http, http.tcp, _http._tcp
// and _http._tcp.local. are one type. Subtypes go after commas, as in
// _http._tcp,_printer, or before, as in _printer._sub._http._tcp.
func ParseType(text string) (Type, error) {
	t, err := parseType(strings.TrimSpace(text))
	if err != nil {
		return t, Invalidf("%q is not a service type: %w; valid ones are http, _http._tcp and _osc._udp", text, err)
	}
	return t, nil
}

// ParseTypes is [ParseType] for each of texts.
func ParseTypes(texts []string) ([]Type, error) {
	types := make([]Type, len(texts))
	for i, text := range texts {
		var err error
		if types[i], err = ParseType(text); err != nil {
			return nil, err
		}
	}
	return types, nil
}

func parseType(text string) (Type, error) {
	text, subtypes, err := CutSubtypes(text)
	if err != nil {
		return Type{}, err
	}
	name, err := wire.ParseName(text)
	if err != nil || name.IsRoot() {
		return Type{}, cmp.Or(err, wire.ErrEmptyLabel)
	}
	labels := slices.Collect(name.Labels())
	if len(labels) > 2 && wire.EqualFold(labels[1], "_sub") {
		subtypes, labels = append(subtypes, labels[0]), labels[2:]
	}
	if len(labels) == 1 || len(labels) == 2 && wire.EqualFold(labels[1], "local") {
		labels = slices.Insert(labels, 1, "_tcp")
	}
	underscored := func(label string) string { return "_" + strings.TrimPrefix(label, "_") }
	service, err := wire.NewName(underscored(labels[0]), strings.ToLower(underscored(labels[1])))
	if err != nil {
		return Type{}, err
	}
	domain := LocalDomain
	if len(labels) > 2 {
		domain, _ = wire.NewName(labels[2:]...) // they came from a name
	}
	t := Type{service, domain, subtypes}
	return t, t.Check()
}

// CutSubtypes splits "type,subtype,subtype" at its unescaped commas. The type is left escaped.
func CutSubtypes(text string) (serviceType string, subtypes []string, err error) {
	var parts []string
	start := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case ',':
			parts, start = append(parts, text[start:i]), i+1
		}
	}
	parts = append(parts, text[start:])
	for _, part := range parts[1:] {
		label, _, err := wire.CutLabel(part, '.')
		whole, _, _ := wire.CutLabel(part, ',')
		if err != nil || label == "" || label != whole {
			return "", nil, fmt.Errorf("subtype %q is not one label", part)
		}
		subtypes = append(subtypes, label)
	}
	return parts[0], subtypes, nil
}

// Check applies the rules of §7, but allows inner underscores, as devices do.
func (t Type) Check() error {
	first, rest := t.Service.Cut()
	protocol, rest := rest.Cut()
	name, underscored := strings.CutPrefix(first, "_")
	switch {
	case !isProtocol(protocol) || !rest.IsRoot():
		return errors.New("its second part must be _tcp or _udp")
	case !underscored || name == "":
		return errors.New("its first part must be an underscore and a name")
	case strings.Trim(name, "-_") != name || strings.ContainsFunc(name, func(r rune) bool { return !isTypeCharacter(r) }):
		return errors.New("its name must be letters and digits, with hyphens only inside")
	case len(name) > MaxServiceName && !t.Domain.Equal(LocalDomain):
		return errors.New("its name must be at most 15 characters")
	}
	_, err := t.BrowseNames()
	return err
}

func isProtocol(label string) bool {
	return wire.EqualFold(label, "_tcp") || wire.EqualFold(label, "_udp")
}

func isTypeCharacter(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '-' || r == '_'
}

// TypeOf reads a name such as _http._tcp.local. that came from a peer. It takes any first label that starts with an underscore.
func TypeOf(name wire.Name) (Type, bool) {
	first, rest := name.Cut()
	protocol, domain := rest.Cut()
	service, err := wire.NewName(first, protocol)
	return Type{Service: service, Domain: domain}, err == nil && len(first) > 1 && first[0] == '_' && isProtocol(protocol) && !domain.IsRoot()
}

// TypeListName is the name under which a domain lists its types (§9).
func TypeListName(domain wire.Name) (wire.Name, error) { return typeList.Join(domain) }

// Name is the type and its domain, as in _http._tcp.local.
func (t Type) Name() (wire.Name, error) { return t.Service.Join(t.Domain) }

// InstanceName is the name of an instance's SRV and TXT records (§4.1).
func (t Type) InstanceName(label string) (wire.Name, error) {
	name, err := t.Name()
	if err != nil {
		return name, err
	}
	return name.Prepend(label)
}

// BrowseNames are the names that list the instances: one for each subtype, or else the type's own.
func (t Type) BrowseNames() ([]wire.Name, error) {
	name, err := t.Name()
	if err != nil || len(t.Subtypes) == 0 {
		return []wire.Name{name}, err
	}
	names := make([]wire.Name, len(t.Subtypes))
	for i, subtype := range t.Subtypes {
		if names[i], err = name.Prepend(subtype, "_sub"); err != nil {
			return nil, fmt.Errorf("subtype %q: %w", subtype, err)
		}
	}
	return names, nil
}

// InstanceOf returns the instance that a PTR record from one of t's browse
// names points at, or false if it points at something else.
func (t Type) InstanceOf(pointer wire.Record) (wire.Name, bool) {
	target, _ := pointer.Target()
	found, ok := TypeOf(target.Parent())
	// A unicast domain may list the instances of another (§4.2); the link may not.
	return target, ok && pointer.Type == wire.TypePTR && found.Service.Equal(t.Service) &&
		(found.Domain.Equal(t.Domain) || !IsLinkLocal(t.Domain))
}

// String gives the two labels without a final dot, as in _http._tcp.
func (t Type) String() string { return strings.TrimSuffix(t.Service.String(), ".") }
