package replay

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/wire"
)

// Family says which of hail's parts a scenario tests. The zero Family is inferred from the scenario.
type Family string

// The families.
const (
	Server      Family = "server"
	Client      Family = "client"
	ClientCache Family = "client-cache"
	Validator   Family = "validator"
)

// ParseFamily reads a family's name.
func ParseFamily(text string) (Family, error) {
	family := Family(strings.ToLower(text))
	if !slices.Contains([]Family{"", Server, Client, ClientCache, Validator}, family) {
		return "", fmt.Errorf("unknown family %q: want server, client, client-cache or validator", text)
	}
	return family, nil
}

func infer(s *rpl.Scenario) Family {
	switch {
	case len(s.Ranges) == 0:
		return Server
	case s.HasServerBlock || s.MentionsDNSSEC:
		return Validator
	}
	return ClientCache
}

// A subject is the real code under test, set up for one run of one scenario.
type subject interface {
	// send sends the query of a QUERY step.
	send(step rpl.Step, query *wire.Message) error
	// receive returns the next message of the reply to the last query, or
	// errClosed. It makes those of want's checks that need the subject's
	// secrets, such as a MAC's.
	receive(want *rpl.Entry) (*wire.Message, error)
	close()
}

// A setup is one way to run a family's scenarios. A scenario must pass in each.
type setup struct {
	name  string // for reports; empty if the family has only one
	start func(*stage) (subject, error)
}

func (f Family) setups() []setup {
	if f == Server {
		return []setup{{start: startServer}}
	}
	return stubSetups(f)
}
