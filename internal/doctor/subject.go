package doctor

import (
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

// Subject is what the user cannot find. A bare word may be a type, a host or an instance of any type, and has all three.
type Subject struct {
	text string
	// serviceType is nil, host the root and instance empty where the text cannot mean that.
	serviceType *discovery.Type
	host        wire.Name
	instance    string
	// ofType is set if the instance is of serviceType, rather than another reading of the text.
	ofType bool
}

// ParseSubject reads NAME, or NAME and TYPE as "hail resolve" takes them.
func ParseSubject(args ...string) (*Subject, error) {
	text := args[0]
	if len(args) > 1 {
		return instanceSubject(safetext.Raw(text), args[1])
	}
	host := hostIn(text)
	if _, err := netip.ParseAddr(host); err == nil {
		return nil, discovery.Invalidf("%s is an address; give a name, which 'hail lookup %[1]s' may find", host)
	}
	if host != text {
		return nil, discovery.Invalidf("%q has more than a name; try: hail doctor %q", text, host)
	}
	if label, serviceType, ok := cutInstance(text); ok {
		return instanceSubject(label, serviceType)
	}

	s := &Subject{text: text}
	t, typeErr := discovery.ParseType(text)
	if typeErr == nil {
		s.serviceType = &t
	}
	lower := strings.ToLower(strings.TrimSuffix(text, "."))
	if strings.HasPrefix(text, "_") || typeErr == nil && strings.Contains(strings.TrimSuffix(lower, ".local"), ".") {
		return s, typeErr
	}
	if host, err := discovery.ParseHost(text); err == nil && (!strings.Contains(text, " ") || strings.HasSuffix(lower, ".local")) {
		s.host = host
	}
	if strings.HasSuffix(lower, ".local") && !s.host.IsRoot() {
		s.serviceType = nil
	} else if raw := safetext.Raw(text); raw != "" && len(raw) <= wire.MaxLabel {
		s.instance = raw
	}
	if s.serviceType == nil && s.host.IsRoot() && s.instance == "" {
		return nil, discovery.Invalidf(`%q is not a name: give a type such as ipp, a host such as printer.local, or a service such as "Office Printer"`, text)
	}
	return s, nil
}

// hostIn returns the host of a URL or of HOST.DOMAIN:PORT, and any other text as it is.
func hostIn(text string) string {
	match := regexp.MustCompile(`^(?i)([a-z][a-z0-9+.-]*://)?(?:[^\s/@]+@)?(?:\[([0-9a-f]*:\S+)\]|([^\s/:]+))(:\d+)?(?:/\S*)?$`).FindStringSubmatch(text)
	if match == nil {
		return text
	}
	scheme, host, port := match[1], match[2]+match[3], match[4]
	if scheme == "" && (port == "" || !strings.ContainsAny(host, ".:")) {
		return text // a service may well be called "Scanner/Fax" or "Take:2"
	}
	if plain, err := url.PathUnescape(host); err == nil { // as in the dnssd:// addresses of CUPS
		return plain
	}
	return host
}

// cutInstance splits a full name such as Lab 2.1._ipp._tcp.local, whose first label may or may not be escaped.
func cutInstance(text string) (label, serviceType string, ok bool) {
	parts := strings.Split(text, ".")
	protocol := slices.IndexFunc(parts, func(part string) bool { return wire.EqualFold(part, "_tcp") || wire.EqualFold(part, "_udp") })
	if protocol < 2 || wire.EqualFold(parts[protocol-2], "_sub") {
		return "", "", false
	}
	label = strings.Join(parts[:protocol-1], ".")
	if name, err := wire.ParseName(label); err == nil && name.LabelCount() == 1 {
		label, _ = name.Cut()
	}
	return label, strings.Join(parts[protocol-1:], "."), true
}

func instanceSubject(label, serviceType string) (*Subject, error) {
	t, err := discovery.ParseType(serviceType)
	if err != nil {
		return nil, err
	}
	if _, err := t.InstanceName(label); err != nil {
		return nil, discovery.Invalidf(`%q is not a service name: %w; a valid one is "Office Printer"`, label, err)
	}
	return &Subject{text: label, serviceType: &t, instance: label, ofType: true}, nil
}

// isOnLink reports whether only Multicast DNS could find the subject.
func (s *Subject) isOnLink() bool {
	return (s.serviceType == nil || discovery.IsLinkLocal(s.serviceType.Domain)) && (s.host.IsRoot() || discovery.IsLinkLocal(s.host))
}

// uniqueNames are those on the link that only one device should answer to. The subject may be nil.
func (s *Subject) uniqueNames() []wire.Name {
	switch {
	case s == nil || !s.isOnLink():
	case s.ofType:
		name, _ := s.serviceType.InstanceName(s.instance) // instanceSubject has checked it
		return []wire.Name{name}
	case !s.host.IsRoot():
		return []wire.Name{s.host}
	}
	return nil
}

// names reports whether an instance's label is the subject's, however either is composed.
func (s *Subject) names(instance wire.Name) bool {
	label, _ := instance.Cut()
	return wire.EqualFold(discovery.Normalise(label), discovery.Normalise(s.instance))
}
