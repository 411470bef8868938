package discovery

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Service describes an instance to publish.
type Service struct {
	// Instance is one raw label. Empty means the computer's name, which all such services share.
	Instance string
	Type     Type
	// Host is the SRV target. The root means this host, whose addresses are then published too.
	Host wire.Name
	// Port 0 only holds the name, with an SRV record and nothing else (§8).
	Port      uint16
	TXT       wire.Data
	Interface int
	// NoRename ends the registration on a conflict.
	NoRename    bool
	AllowRemote bool
	// Listed publishes the whole service even on port 0, as _device-info._tcp needs.
	Listed bool
	// DefaultDomains registers it in the configured unicast domains as well as in local.
	DefaultDomains bool
	// Patient keeps trying where a unicast server fails from the start.
	Patient bool
}

func (svc *Service) isPlaceholder() bool { return svc.Port == 0 && !svc.Listed }

// normalise spells the names as they must be on the link (RFC 6762 §16).
func (svc *Service) normalise() {
	svc.Instance = Truncate(Normalise(svc.Instance), wire.MaxLabel)
	svc.normaliseNames()
}

func (svc *Service) normaliseNames() {
	svc.Host, svc.Type.Subtypes = NormaliseName(svc.Host), slices.Clone(svc.Type.Subtypes)
	for i, subtype := range svc.Type.Subtypes {
		svc.Type.Subtypes[i] = Normalise(subtype)
	}
}

// Parse sets the parts of the service that people give as text. The host may be empty.
func (svc *Service) Parse(serviceType string, subtypes []string, host string, txt []string) (err error) {
	if svc.Type, err = ParseType(serviceType); err != nil {
		return err
	}
	svc.Type.Subtypes = append(svc.Type.Subtypes, subtypes...)
	if host != "" {
		if svc.Host, err = ParseHost(host); err != nil {
			return err
		}
	}
	svc.normaliseNames()
	if err := svc.Type.Check(); err != nil {
		return Invalidf("%w; a valid subtype is _printer", err)
	}
	svc.TXT, err = TXTData(txt)
	return err
}

// Records returns what publishes the service under one label and target.
// The PTR records come last, so that whoever hears them already has the rest.
func (svc *Service) Records(label string, target wire.Name) ([]wire.Record, error) {
	name, err := svc.Type.InstanceName(label)
	if err != nil {
		return nil, err
	}
	srv := wire.SRV{Port: svc.Port, Target: target}
	records := make([]wire.Record, 1, 4+len(svc.Type.Subtypes))
	records[0] = wire.Record{Name: name, Type: wire.TypeSRV, Class: wire.ClassIN, CacheFlush: true, Data: srv.Data()}
	if svc.isPlaceholder() {
		return records, nil
	}
	records = append(records,
		wire.Record{Name: name, Type: wire.TypeTXT, Class: wire.ClassIN, CacheFlush: true, Data: svc.TXT},
		wire.PointerRecord(name.Parent(), 0, name))
	if len(svc.Type.Subtypes) > 0 {
		subtypes, err := svc.Type.BrowseNames()
		if err != nil {
			return nil, err
		}
		for _, subtype := range subtypes {
			records = append(records, wire.PointerRecord(subtype, 0, name))
		}
	}
	types, err := TypeListName(svc.Type.Domain)
	return append(records, wire.PointerRecord(types, 0, name.Parent())), err
}
