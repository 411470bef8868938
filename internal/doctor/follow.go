package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

const (
	// maxFollowed bounds the instances that get a connection attempt.
	maxFollowed = 10
	isItThere   = "Check that the device is on and awake, that its Bonjour, AirPrint or mDNS setting is on, and that it is on the same network as this host. " +
		"From another VLAN it needs a reflector."
)

func (f follower) follow(ctx context.Context, s *Subject, report func(Finding)) {
	var findings []Finding
	switch {
	case s.ofType:
		findings = f.followInstance(ctx, s)
	case s.host.IsRoot() && s.instance == "":
		findings = f.followType(ctx, *s.serviceType)
	default:
		findings = f.followWord(ctx, s)
	}
	for _, finding := range findings {
		report(finding)
	}
}

// unanswered is the fault of a step that got no record.
func (f follower) unanswered(check Check, name wire.Name, what string, err error, remedy string) Finding {
	finding := Finding{Level: Fault, Check: check, Name: name.String(), Observed: fmt.Sprintf("No %s came within %v.", what, f.patience), Remedy: remedy}
	if err != nil {
		finding.Observed = fmt.Sprintf("No %s could be had: %v.", what, err)
	}
	if !discovery.IsLinkLocal(name) {
		finding.Remedy = "This name is asked of DNS servers, and not of the link. 'hail dig' shows what they say about it."
	}
	return finding
}

func (f follower) followType(ctx context.Context, t discovery.Type) []Finding {
	instances, err := f.instances(ctx, t, nil)
	if len(instances) > 0 {
		return f.followListed(ctx, t, instances)
	}
	lists, _ := t.BrowseNames() // the type has been checked
	finding := f.unanswered(CheckPTR, lists[0], "PTR record listing a service of type "+plain(lists[0].String()), err, isItThere)
	if t.Domain.Equal(discovery.LocalDomain) {
		if types := f.types(ctx); len(types) > 0 {
			finding.Observed += fmt.Sprintf(" The link does list %s.", list(types))
		}
	}
	return []Finding{finding}
}

func (f follower) followListed(ctx context.Context, t discovery.Type, instances []wire.Name) []Finding {
	lists, _ := t.BrowseNames() // the type has been checked
	listed := Finding{Level: OK, Check: CheckPTR, Name: lists[0].String(), Observed: fmt.Sprintf("PTR: %v lists %s.", t, list(labels(instances)))}
	return f.followAll(ctx, listed, instances)
}

// followAll puts the steps of the first few instances after the finding that lists them.
func (f follower) followAll(ctx context.Context, listed Finding, instances []wire.Name) []Finding {
	if len(instances) > maxFollowed {
		instances = instances[:maxFollowed]
		listed.Observed += fmt.Sprintf(" Only the first %d are followed; name another to follow it.", maxFollowed)
	}
	return append([]Finding{listed}, slices.Concat(each(instances, func(name wire.Name) []Finding { return f.resolve(ctx, name) })...)...)
}

// followInstance goes on past a missing PTR record, since a client that knows the name does not need one.
func (f follower) followInstance(ctx context.Context, s *Subject) []Finding {
	t := *s.serviceType
	instances, err := f.instances(ctx, t, s)
	if i := slices.IndexFunc(instances, s.names); i >= 0 {
		return f.followListed(ctx, t, instances[i:i+1])
	}
	name, _ := t.InstanceName(discovery.Normalise(s.instance)) // the subject has been checked
	missing := f.unanswered(CheckPTR, name, "PTR record listing "+title(name), err, isItThere)
	if len(instances) > 0 {
		missing.Observed += fmt.Sprintf(" The type does list %s.", list(labels(instances)))
		missing.Remedy = "Check the spelling; after a conflict, a service adds a number to its name. " + missing.Remedy
	}
	steps := f.resolve(ctx, name)
	if steps[0].Level == Fault {
		return []Finding{missing}
	}
	missing.Remedy = "The service answers to its name, but browsers will not show it. Restart it, or add the PTR record if you publish its records yourself."
	return append([]Finding{missing}, steps...)
}

// followWord follows every reading of the subject that exists.
func (f follower) followWord(ctx context.Context, s *Subject) []Finding {
	var ofType, all []wire.Name
	var addresses []netip.Addr
	var err error
	var wg sync.WaitGroup
	if s.serviceType != nil {
		wg.Go(func() { ofType, _ = f.instances(ctx, *s.serviceType, nil) })
	}
	if !s.host.IsRoot() {
		wg.Go(func() { addresses, err = f.addresses(ctx, s.host) })
	}
	wg.Go(func() { all = f.everyInstance(ctx) })
	wg.Wait()

	var findings []Finding
	if len(ofType) > 0 {
		findings = f.followListed(ctx, *s.serviceType, ofType)
	}
	var instances []wire.Name
	if len(addresses) > 0 {
		findings, instances = append(findings, addressFinding(s.host, addresses)), f.offeredBy(ctx, s.host, all)
	}
	for _, name := range all {
		if s.names(name) && !slices.ContainsFunc(instances, name.Equal) {
			instances = append(instances, name)
		}
	}
	switch {
	case len(instances) > 0:
		var titles []string
		for _, name := range instances {
			titles = append(titles, title(name))
		}
		return append(findings, f.followAll(ctx, Finding{Level: OK, Check: CheckPTR, Observed: fmt.Sprintf("PTR: the link lists %s.", list(titles))}, instances)...)
	case len(addresses) > 0:
		return append(findings, Finding{Level: OK, Check: CheckConnect, Name: s.host.String(), Observed: "No service of that host was found on the link, so there is no port to connect to."})
	case len(findings) > 0:
		return findings
	}
	return []Finding{f.notFound(s, all, err)}
}

func (f follower) notFound(s *Subject, all []wire.Name, err error) Finding {
	if s.instance == "" || !s.isOnLink() && !strings.Contains(s.text, " ") {
		return f.unanswered(CheckAddress, s.host, "address for "+plain(s.host.String()), err, "Check the spelling; after a conflict, a host adds a number to its name. "+isItThere)
	}
	readings := []string{"a listed service"}
	if !s.host.IsRoot() {
		readings = append(readings, "the host "+plain(s.host.String()))
	}
	if s.serviceType != nil {
		lists, _ := s.serviceType.BrowseNames() // the type has been checked
		readings = append(readings, "the type "+strings.TrimSuffix(lists[0].String(), ".local."))
	}
	finding := Finding{Level: Fault, Check: CheckName, Remedy: isItThere, Observed: fmt.Sprintf("Nothing answers to %q, which was looked for as %s.", s.text, list(readings))}
	if len(all) > 0 {
		finding.Observed += fmt.Sprintf(" The link does list %s.", list(slices.Compact(slices.Sorted(slices.Values(labels(all))))))
		finding.Remedy = "Check the spelling against 'hail browse'. " + finding.Remedy
	}
	return finding
}

// offeredBy picks the instances whose SRV record names a host.
func (f follower) offeredBy(ctx context.Context, host wire.Name, instances []wire.Name) (offered []wire.Name) {
	const most = 1000
	instances = instances[:min(len(instances), most)]
	f.patience = min(f.patience, linger) // another host's dead service must not hold us up
	for i, got := range each(instances, func(name wire.Name) answers { return f.ask(ctx, name, wire.TypeSRV, anyAnswer) }) {
		if srv, ok := got.srv(); ok && srv.Target.Equal(host) {
			offered = append(offered, instances[i])
		}
	}
	return offered
}

func (a answers) srv() (wire.SRV, bool) {
	var all []discovery.Answer
	for _, r := range a.records {
		all = append(all, discovery.Answer{Record: r.Record})
	}
	return discovery.ChooseSRV(all)
}

// resolve takes the steps of RFC 6763 §5 for one instance. The first finding is about its SRV record.
func (f follower) resolve(ctx context.Context, name wire.Name) []Finding {
	got := each([]wire.Type{wire.TypeSRV, wire.TypeTXT}, func(kind wire.Type) answers { return f.ask(ctx, name, kind, anyAnswer) })
	srv, ok := got[0].srv()
	switch {
	case len(got[0].records) == 0:
		return []Finding{f.unanswered(CheckSRV, name, "SRV record for "+title(name), got[0].err,
			"A device that loses power or leaves stays listed for up to 75 minutes. If it is on, wake it or restart it.")}
	case !ok:
		return []Finding{{
			Level: Fault, Check: CheckSRV, Name: name.String(), Observed: fmt.Sprintf("The SRV record of %s names no host, which says that it is not available.", title(name)),
			Remedy: "Turn the service on, or mend its SRV record.",
		}}
	}
	host := plain(srv.Target.String())
	findings := []Finding{
		{Level: OK, Check: CheckSRV, Name: name.String(), Observed: fmt.Sprintf("SRV: %s is at %s, port %d.", title(name), host, srv.Port)},
		f.txtFinding(name, got[1]),
	}
	addresses, err := f.addresses(ctx, srv.Target)
	if len(addresses) == 0 {
		return append(findings, f.unanswered(CheckAddress, srv.Target, fmt.Sprintf("address for %s, the host of %s,", host, title(name)), err,
			"The service names a host that does not answer. Restart the device; if you publish the service for it, correct the host's name or publish its address too."))
	}
	return append(findings, addressFinding(srv.Target, addresses), f.connect(ctx, name, addresses, srv))
}

func (f follower) txtFinding(name wire.Name, got answers) Finding {
	const remedy = "Every service needs a sound TXT record, even an empty one. hail resolves without it, but Avahi and Apple's software may not. " +
		"Update the device, or add the record if you publish it yourself."
	if len(got.records) == 0 {
		return f.unanswered(CheckTXT, name, "TXT record for "+title(name), got.err, remedy)
	}
	finding, data := Finding{Level: OK, Check: CheckTXT, Name: name.String(), Observed: "TXT: it is empty, which is allowed."}, got.records[0].Data
	if _, sound := data.Strings(); !sound {
		finding.Level, finding.Remedy, finding.Observed = Fault, remedy, fmt.Sprintf("The TXT record of %s is malformed: a string runs past its end.", title(name))
	} else if texts := discovery.TXTStrings(data); len(texts) > 0 {
		finding.Observed = fmt.Sprintf("TXT: it has %s.", list(quoted(texts)))
	}
	return finding
}

func addressFinding(host wire.Name, addresses []netip.Addr) Finding {
	return Finding{Level: OK, Check: CheckAddress, Name: host.String(), Observed: fmt.Sprintf("Address: %s is %s.", plain(host.String()), list(addresses))}
}

// title is such as `"Office Printer" (_ipp._tcp)`.
func title(instance wire.Name) string {
	label, rest := instance.Cut()
	t, _ := discovery.TypeOf(rest)
	return fmt.Sprintf("%q (%v)", label, t)
}

func labels(instances []wire.Name) []string {
	var texts []string
	for _, name := range instances {
		label, _ := name.Cut()
		texts = append(texts, label)
	}
	return quoted(texts)
}

func quoted(texts []string) []string {
	for i, text := range texts {
		texts[i] = fmt.Sprintf("%q", text)
	}
	return texts
}
