package avahisocket

import (
	"fmt"
	"strings"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
)

const help = `+ Send one of these, and a new line:
+   RESOLVE-HOSTNAME[-IPV4|-IPV6] NAME
+   RESOLVE-ADDRESS ADDRESS
+   BROWSE-DNS-SERVERS[-IPV4|-IPV6]`

// start runs a command. A line of its answer starts with + or, for a failure, with the error's negative number.
func (d *Door) start(line string, out *output) discovery.Operation {
	lookup, err := d.prepare(strings.Fields(line), out)
	if err != nil {
		out.fail(err)
		return discovery.Operations{}
	}
	return lookup
}

func (d *Door) prepare(words []string, out *output) (discovery.Operation, error) {
	if len(words) == 0 {
		words = []string{""}
	}
	command, protocol := cutProtocol(words[0])
	switch {
	case words[0] == "HELP":
		out.printf("%s", help)
		out.end()
		return discovery.Operations{}, nil
	case command == "RESOLVE-HOSTNAME" && len(words) == 2:
		q := avahi.HostQuery{Place: avahi.Anywhere, Name: words[1], AProtocol: protocol, Flags: avahi.LookupMulticast}
		return started(d.session.ResolveHost(q, once(out, func(r avahi.HostResult) {
			out.printf("+ %d %d %s %s", r.Interface, r.Protocol, r.Name, r.Address)
		})))
	case words[0] == "RESOLVE-ADDRESS" && len(words) == 2:
		q := avahi.AddressQuery{Place: avahi.Anywhere, Address: words[1], Flags: avahi.LookupMulticast}
		return started(d.session.ResolveAddress(q, once(out, func(r avahi.AddressResult) {
			out.printf("+ %d %d %s", r.Interface, r.Protocol, r.Name)
		})))
	case command == "BROWSE-DNS-SERVERS" && len(words) == 1:
		return d.browseServers(protocol, out)
	}
	return nil, fmt.Errorf("%w: %.40q; try HELP", avahi.ErrInvalidOperation, words[0])
}

func cutProtocol(word string) (command string, protocol avahi.Protocol) {
	if command, ok := strings.CutSuffix(word, "-IPV4"); ok {
		return command, avahi.IPv4
	}
	if command, ok := strings.CutSuffix(word, "-IPV6"); ok {
		return command, avahi.IPv6
	}
	return word, avahi.AnyProtocol
}

func started(lookup *avahi.Lookup, err error) (discovery.Operation, error) {
	if err == nil {
		lookup.Start()
	}
	return lookup, err
}

// once ends the answer with a resolver's first report.
func once[R any](out *output, write func(R)) func(avahi.Report[R]) {
	return func(r avahi.Report[R]) {
		if r.Err != nil {
			out.fail(r.Err)
			return
		}
		write(r.Result)
		out.end()
	}
}

func (o *output) fail(err error) {
	o.printf("%d %s", avahi.Classify(err).Number, safetext.Escape(err.Error()))
	o.end()
}
