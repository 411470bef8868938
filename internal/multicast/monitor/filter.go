package monitor

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// Filter chooses packets. It needs one of its senders, and a question or record
// that has both one of its names and one of its types. An empty list allows any.
type Filter struct {
	OnlyMalformed bool

	senders     []netip.Prefix
	names       []*regexp.Regexp
	recordTypes []wire.Type
	services    []wire.Name // such as _ipp._tcp.local.
}

// AddSender takes an address or a network.
func (f *Filter) AddSender(text string) error {
	text = strings.TrimSpace(text)
	network, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(strings.Trim(text, "[]")); addrErr == nil {
		network, err = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), nil
	}
	if err != nil {
		return fmt.Errorf("%q is not an address or a network, such as 192.0.2.7 or fe80::/10; hail lookup gives a host's", text)
	}
	f.senders = append(f.senders, network)
	return nil
}

// AddName takes whole labels from anywhere in a name, in which * stands for any
// text. They may be plain or escaped as the monitor prints them.
func (f *Filter) AddName(text string) error {
	plain, end := text, `(\.|$)`
	if name, err := wire.ParseName(text); err == nil {
		if plain = joined(name); rrtext.IsAbsolute(text) {
			end = "$"
		}
	}
	pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.ToValidUTF8(plain, "*")), `\*`, ".*")
	compiled, err := regexp.Compile(`(?is)(^|\.)` + pattern + end)
	if err != nil || plain == "" {
		return fmt.Errorf(`%q is not a name, such as printer.local, "Office Printer" or 'lab*'`, text)
	}
	f.names = append(f.names, compiled)
	return nil
}

// joined is a name with no escapes and no final dot.
func joined(name wire.Name) string { return strings.Join(slices.Collect(name.Labels()), ".") }

// AddType takes a type of service or of record. A word that is both, as https is, stands for both.
func (f *Filter) AddType(text string) error {
	kind, isRecordType := rrtext.ParseType(strings.TrimSpace(text))
	if isRecordType {
		f.recordTypes = append(f.recordTypes, kind)
	}
	service, err := discovery.ParseType(text)
	var names []wire.Name
	if err == nil {
		names, err = service.BrowseNames()
	}
	if f.services = append(f.services, names...); err != nil && !isRecordType {
		return fmt.Errorf("%q is not a type of service or of record, such as ipp, _osc._udp or AAAA", text)
	}
	return nil
}

// Match reports whether a packet is chosen. A malformed one goes by what could be read of it.
func (f *Filter) Match(m *Message) bool {
	if f.OnlyMalformed && m.Fault == nil || !anyOf(f.senders, func(p netip.Prefix) bool { return p.Contains(m.Source.Addr()) }) {
		return false
	}
	if len(f.names)+len(f.recordTypes)+len(f.services) == 0 {
		return true
	}
	for _, r := range m.Records() {
		if f.matchEntry(r.Type, mentioned(*r)...) {
			return true
		}
	}
	return slices.ContainsFunc(m.Questions, func(q wire.Question) bool { return f.matchEntry(q.Type, q.Name) })
}

func anyOf[T any](choices []T, holds func(T) bool) bool {
	return len(choices) == 0 || slices.ContainsFunc(choices, holds)
}

// mentioned is a record's owner, and the name that it leads to.
func mentioned(r wire.Record) []wire.Name {
	if srv, ok := r.SRV(); ok {
		return []wire.Name{r.Name, srv.Target}
	}
	if target, ok := r.Target(); ok {
		return []wire.Name{r.Name, target}
	}
	return []wire.Name{r.Name}
}

func (f *Filter) matchEntry(kind wire.Type, names ...wire.Name) bool {
	typed := len(f.recordTypes)+len(f.services) == 0 || slices.Contains(f.recordTypes, kind) ||
		slices.ContainsFunc(names, func(name wire.Name) bool { return slices.ContainsFunc(f.services, name.Within) })
	return typed && anyOf(f.names, func(pattern *regexp.Regexp) bool {
		return slices.ContainsFunc(names, func(name wire.Name) bool { return pattern.MatchString(joined(name)) })
	})
}
