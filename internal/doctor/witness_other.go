//go:build !linux

package doctor

// witness watches the interfaces from outside the firewall, which only Linux lets it.
type witness struct{}

func openWitness() *witness { return nil }

func (*witness) testify(*trial) {}
