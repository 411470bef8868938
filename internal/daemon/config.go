package daemon

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/avahifiles"
	"github.com/hail/hail/internal/door/gateway"
	"github.com/hail/hail/internal/door/ipcserver"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/reflector"
	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/wire"
)

// DefaultConfigFile is read if it exists and no other is named.
const DefaultConfigFile = "/etc/hail/hail.toml"

// config is the configuration file. Each value's type checks it, so that a fault has a line.
type config struct {
	Hostname hostLabel   `toml:"hostname"`
	Aliases  []hostLabel `toml:"aliases"`
	HostInfo struct {
		CPU shortText `toml:"cpu"`
		OS  shortText `toml:"os"`
	} `toml:"hinfo"`
	Interfaces struct {
		Include []pattern `toml:"include"`
		Exclude []pattern `toml:"exclude"`
	} `toml:"interfaces"`
	Networks struct {
		Include []network `toml:"include"`
		Exclude []network `toml:"exclude"`
	} `toml:"networks"`
	Limits struct {
		CacheRecords       count `toml:"cache_records"`
		CacheBytes         size  `toml:"cache_bytes"`
		UnaskedCacheBytes  size  `toml:"unasked_cache_bytes"`
		OperationsPerUser  count `toml:"operations_per_user"`
		ConnectionsPerUser count `toml:"connections_per_user"`
		ClientQueueBytes   size  `toml:"client_queue_bytes"`
		ReflectorBytes     size  `toml:"reflector_bytes"`
	} `toml:"limits"`
	HTTP     webConfig       `toml:"http"`
	Services []serviceConfig `toml:"service"`
	Reflect  []reflectConfig `toml:"reflect"`
	unicastConfig
	Gateway gatewayConfig `toml:"gateway"`

	gateway  gateway.Config
	unicast  *discovery.UnicastSettings
	avahi    avahifiles.Conf
	services []discovery.Service
	zone     []recordGroup

	reflector reflector.Settings
}

type serviceConfig struct {
	Name     instanceName `toml:"name"`
	Type     serviceType  `toml:"type"`
	Port     uint16       `toml:"port"`
	TXT      []txtString  `toml:"txt"`
	Subtypes []string     `toml:"subtypes"`
	Host     string       `toml:"host"`
}

func readConfig(path string) (*config, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	cfg := &config{}
	if err := tomlfile.Decode(path, text, cfg); err != nil {
		return nil, err
	}
	if cfg.unicast, err = cfg.unicastConfig.settings(filepath.Dir(path)); err != nil {
		// Not wrapped: a missing key file must not pass for a missing configuration.
		return nil, &textfile.Error{File: path, Err: errors.New(err.Error())}
	}
	if err := cfg.readRules(path, text); err != nil {
		return nil, err
	}
	seen := map[serviceKey]bool{}
	for i, entry := range cfg.Services {
		svc, err := entry.service()
		if err == nil && seen[keyOf(svc)] {
			err = errors.New("this service is listed twice")
		}
		if err != nil {
			return nil, &textfile.Error{File: path, Line: lineOfTable(text, "service", i), Err: err}
		}
		seen[keyOf(svc)], cfg.services = true, append(cfg.services, svc)
	}
	return cfg, cfg.readGateway(path, text)
}

func (c serviceConfig) service() (discovery.Service, error) {
	svc := discovery.Service{Instance: c.Name.value, Port: c.Port, Patient: true}
	if c.Type.value == "" || c.Port == 0 {
		return svc, errors.New(`a service needs a type and a port from 1 to 65535, such as type = "_ssh._tcp" and port = 22`)
	}
	if err := svc.Parse(c.Type.value, c.Subtypes, c.Host, values(c.TXT)); err != nil {
		return svc, err
	}
	// Whatever it is renamed to, it must still fit a packet.
	records, err := svc.Records(strings.Repeat("x", wire.MaxLabel), discovery.LocalDomain)
	for _, record := range records {
		err = errors.Join(err, discovery.CheckRecord(record))
	}
	return svc, err
}

// lineOfTable finds the heading of the table with that key and index, or the start of the list that holds it.
func lineOfTable(text, key string, index int) int {
	start := regexp.MustCompile(`(?im)^[ \t]*(\[\[\s*"?` + key + `"?\s*\]\]|` + key + `\s*=)`)
	starts := start.FindAllStringIndex(text, index+1)
	if len(starts) == 0 {
		return 0
	}
	return 1 + strings.Count(text[:starts[len(starts)-1][0]], "\n")
}

func (c *config) settings() discovery.Settings {
	settings := discovery.Settings{
		Hostname: c.Hostname.value, Aliases: values(c.Aliases), Unicast: c.unicast,
		Filter: link.Filter{
			Interfaces: values(c.Interfaces.Include), ExcludeInterfaces: values(c.Interfaces.Exclude),
			Networks: values(c.Networks.Include), ExcludeNetworks: values(c.Networks.Exclude),
		},
		Limits: mdns.Limits{
			CacheRecords: c.Limits.CacheRecords.value, CacheBytes: c.Limits.CacheBytes.value, UnaskedBytes: c.Limits.UnaskedCacheBytes.value,
		},
	}
	if info := c.HostInfo; info.CPU.value+info.OS.value != "" {
		settings.HostInfo, _ = wire.StringsData(info.CPU.value, info.OS.value) // their type has checked their length
	}
	return settings
}

func (c *config) clientLimits() ipcserver.Limits {
	return ipcserver.Limits{
		OperationsPerUser:  c.Limits.OperationsPerUser.value,
		ConnectionsPerUser: c.Limits.ConnectionsPerUser.value,
		QueuedBytes:        c.Limits.ClientQueueBytes.value,
	}
}
