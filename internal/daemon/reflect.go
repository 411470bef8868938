package daemon

import (
	"errors"
	"fmt"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/reflector"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

// reflectConfig is one [[reflect]] table.
type reflectConfig struct {
	From     pattern         `toml:"from"`
	To       pattern         `toml:"to"`
	BothWays bool            `toml:"both_ways"`
	Types    []reflectedType `toml:"types"`
	Hosts    []reflectedHost `toml:"hosts"`
}

// The root stands for all, which is written "*".
type (
	reflectedType struct{ value wire.Name }
	reflectedHost struct{ value wire.Name }
)

func (v *reflectedType) UnmarshalText(text []byte) error {
	if string(text) == "*" {
		return nil
	}
	t, err := discovery.ParseType(string(text))
	switch {
	case err != nil:
		return err
	case len(t.Subtypes) > 0 || !t.Domain.Equal(discovery.LocalDomain):
		return fmt.Errorf("%q cannot be reflected: name a whole type in local, such as %q", text, t)
	}
	v.value, err = t.Name()
	return err
}

func (v *reflectedHost) UnmarshalText(text []byte) (err error) {
	if string(text) == "*" {
		return nil
	}
	v.value, err = discovery.ParseHost(string(text))
	if err == nil && (!v.value.Parent().Within(discovery.LocalDomain) || strings.ContainsAny(string(text), "*?")) {
		return fmt.Errorf(`%q cannot be reflected: name one host in local, such as "nas.local", or all with "*"`, text)
	}
	return err
}

func (c reflectConfig) rule() (reflector.Rule, error) {
	rule := reflector.Rule{From: c.From.value, To: c.To.value, BothWays: c.BothWays}
	rule.Types, rule.AllTypes = namesOrAll(values(c.Types))
	rule.Hosts, rule.AllHosts = namesOrAll(values(c.Hosts))
	switch {
	case rule.From == "" || rule.To == "":
		return rule, errors.New(`a reflector rule needs two interfaces, such as from = "eth1" and to = "eth0"`)
	case rule.From == rule.To && !strings.ContainsAny(rule.From, "*?["):
		return rule, fmt.Errorf("a reflector rule cannot lead from %s to itself", rule.From)
	case len(c.Types)+len(c.Hosts) == 0:
		return rule, errors.New(`a reflector rule needs something to let across, such as types = ["_ipp._tcp"] or hosts = ["nas"]`)
	}
	return rule, nil
}

func namesOrAll(names []wire.Name) (_ []wire.Name, all bool) {
	for _, name := range names {
		if name.IsRoot() {
			return nil, true
		}
	}
	return names, false
}

func (c *config) readRules(path, text string) error {
	c.reflector.Bytes = c.Limits.ReflectorBytes.value
	for i, entry := range c.Reflect {
		rule, err := entry.rule()
		if err != nil {
			return &textfile.Error{File: path, Line: lineOfTable(text, "reflect", i), Err: err}
		}
		c.reflector.Rules = append(c.reflector.Rules, rule)
	}
	return nil
}

// syncReflector starts the reflector with the first rule.
func (d *daemon) syncReflector(settings reflector.Settings) {
	if d.reflector == nil {
		if len(settings.Rules) == 0 {
			return
		}
		d.reflector = reflector.New(d.stack, d.log)
		d.stack.SetCompanion(d.reflector)
	}
	d.reflector.Configure(settings)
}

func (d *daemon) closeReflector() {
	if d.reflector != nil {
		d.reflector.Close()
	}
}

func (d *daemon) reportReflector(census *status.Census) {
	if d.reflector == nil {
		return
	}
	const part = "reflector"
	stats := d.reflector.Stats()
	census.Count(
		status.Counter{Part: part, Name: "records", Help: "Records passed on to another link.", Value: stats.Records},
		status.Counter{Part: part, Name: "questions", Help: "Questions passed on to another link.", Value: stats.Questions},
		status.Counter{Part: part, Name: "clashes", Help: "Times that a name was in use on the link that it was to cross to.", Value: stats.Clashes},
		status.Counter{Part: part, Name: "bytes", Help: "Memory that is charged to the links.", Value: stats.Bytes, Gauge: true},
	)
}
