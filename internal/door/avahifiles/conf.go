package avahifiles

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/wire"
)

// Conf is what hail takes from avahi-daemon.conf. The zero Conf is Avahi's defaults.
type Conf struct {
	avahi.Settings
	Hostname                        string
	AllowInterfaces, DenyInterfaces []string
	NoIPv4, NoIPv6                  bool
	NoBus, NoAddresses, HostInfo    bool
	// These limits are 0 if they are not set.
	Clients, ObjectsPerClient, EntriesPerGroup int

	// Ignored has a warning for each key that has no effect.
	Ignored []error
}

// errIgnored is returned by the setter of a key that has no effect.
var errIgnored = errors.New("ignored")

// setter applies a key's value.
type setter func(value string) error

func (c *Conf) setters() map[string]setter {
	return map[string]setter{
		"server.host-name":                   c.setHostname,
		"server.domain-name":                 onlyLocal,
		"server.browse-domains":              c.setBrowseDomains,
		"server.use-ipv4":                    unless(&c.NoIPv4),
		"server.use-ipv6":                    unless(&c.NoIPv6),
		"server.allow-interfaces":            interfaces(&c.AllowInterfaces),
		"server.deny-interfaces":             interfaces(&c.DenyInterfaces),
		"server.enable-dbus":                 c.setBus,
		"server.clients-max":                 count(&c.Clients),
		"server.objects-per-client-max":      count(&c.ObjectsPerClient),
		"server.entries-per-entry-group-max": count(&c.EntriesPerGroup),
		"server.allow-point-to-point":        always(false),
		"server.check-response-ttl":          always(false),
		"server.disallow-other-stacks":       always(false),
		"server.host-name-from-machine-id":   always(false),
		"server.use-iff-running":             always(true),

		"wide-area.enable-wide-area": unless(&c.NoWideArea),

		"publish.disable-publishing":              when(&c.NoPublishing),
		"publish.disable-user-service-publishing": when(&c.NoUserPublishing),
		"publish.add-service-cookie":              when(&c.AddCookie),
		"publish.publish-addresses":               unless(&c.NoAddresses),
		"publish.publish-hinfo":                   when(&c.HostInfo),
		"publish.publish-workstation":             always(false),
		"publish.publish-domain":                  always(false),
		"publish.publish-resolv-conf-dns-servers": always(false),
		"publish.publish-aaaa-on-ipv4":            always(true),
		"publish.publish-a-on-ipv6":               always(true),

		"reflector.enable-reflector": noReflector,
	}
}

// ReadConf reads the avahi-daemon.conf in dir, which need not have one.
func ReadConf(dir string) (Conf, error) {
	path := filepath.Join(dir, "avahi-daemon.conf")
	text, err := textfile.ReadLoose(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return Conf{}, nil
	}
	if err != nil {
		return Conf{}, err
	}
	return parseConf(path, text)
}

func parseConf(path, text string) (Conf, error) {
	var c Conf
	setters, section := c.setters(), ""
	for i, line := range strings.Split(text, "\n") {
		var err error
		line = strings.TrimSpace(line)
		key, value, isPair := strings.Cut(line, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		switch set := setters[section+"."+key]; {
		case line == "" || strings.ContainsAny(line[:1], "#;%"):
		case line[0] == '[' && strings.Contains(line, "]"):
			section = strings.ToLower(strings.TrimSpace(line[1:strings.Index(line, "]")]))
		case !isPair || section == "":
			err = fmt.Errorf("%.60q is not a [section], or a key=value inside one", line)
		case set == nil:
			err = fmt.Errorf("%.60q in [%.20s] is %w", key, section, errIgnored)
		default:
			if err = set(strings.TrimSpace(value)); err != nil {
				err = fmt.Errorf("%s: %w", key, err)
			}
		}
		if fault := (&textfile.Error{File: path, Line: i + 1, Err: err}); errors.Is(err, errIgnored) {
			c.Ignored = append(c.Ignored, fault)
		} else if err != nil {
			return Conf{}, fault
		}
	}
	if c.NoIPv4 && c.NoIPv6 {
		return Conf{}, &textfile.Error{File: path, Err: errors.New("use-ipv4 and use-ipv6 are both off")}
	}
	return c, nil
}

// parseSwitch goes by the first letter, as Avahi does. Avahi takes "on" for no, which nobody can have meant.
func parseSwitch(value string) (bool, error) {
	switch lower := strings.ToLower(value); {
	case lower != "" && strings.ContainsAny(lower[:1], "yt1"):
		return true, nil
	case lower != "" && strings.ContainsAny(lower[:1], "nf0") || lower == "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is not yes or no", value)
}

func when(field *bool) setter {
	return func(value string) (err error) {
		*field, err = parseSwitch(value)
		return err
	}
}

func unless(field *bool) setter {
	return func(value string) error {
		on, err := parseSwitch(value)
		*field = !on
		return err
	}
}

// always is for a switch that hail has in one position.
func always(position bool) setter {
	return func(value string) error {
		on, err := parseSwitch(value)
		if err == nil && on != position {
			return fmt.Errorf("%q is %w", value, errIgnored)
		}
		return err
	}
}

// noReflector does not open every link to every other on the strength of one switch.
func noReflector(value string) error {
	err := always(false)(value)
	if errors.Is(err, errIgnored) {
		return fmt.Errorf("%w; hail reflects only what the [[reflect]] rules of hail.toml allow, and reflector.md has the one that does as Avahi did", err)
	}
	return err
}

func count(field *int) setter {
	return func(value string) (err error) {
		if *field, err = strconv.Atoi(value); err != nil || *field < 0 {
			return fmt.Errorf("%q is not a whole number", value)
		}
		return nil
	}
}

func list(value string) []string {
	return strings.Fields(strings.ReplaceAll(value, ",", " "))
}

func interfaces(field *[]string) setter {
	return func(value string) error {
		*field = list(value)
		return link.Filter{Interfaces: *field}.Check()
	}
}

func onlyLocal(value string) error {
	if !strings.EqualFold(strings.Trim(value, "."), "local") {
		return fmt.Errorf("%q is %w; the domain is always local", value, errIgnored)
	}
	return nil
}

// setHostname takes the first label, as Avahi does.
func (c *Conf) setHostname(value string) (err error) {
	if c.Hostname = ""; value != "" {
		label, _, _ := strings.Cut(value, ".")
		c.Hostname, err = avahi.ParseHostLabel(label)
	}
	return err
}

func (c *Conf) setBrowseDomains(value string) error {
	c.BrowseDomains = nil
	for _, text := range list(value) {
		name, err := wire.ParseName(text)
		if err != nil {
			return fmt.Errorf("%q is not a domain: %w", text, err)
		}
		c.BrowseDomains = append(c.BrowseDomains, name)
	}
	return nil
}

// setBus takes "warn" too, which asks for what hail always does: to carry on without the bus.
func (c *Conf) setBus(value string) error {
	if c.NoBus = false; strings.EqualFold(value, "warn") {
		return nil
	}
	return unless(&c.NoBus)(value)
}
