package serve

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// ParseZoneArgument reads FILE or ORIGIN=FILE. A file may have "=" in its name.
func ParseZoneArgument(argument string) (zonefile.Source, error) {
	text, file, found := strings.Cut(argument, "=")
	if _, err := os.Stat(argument); !found || err == nil {
		return zonefile.Source{File: argument}, nil
	}
	origin, err := wire.ParseName(text)
	if err != nil {
		return zonefile.Source{}, fmt.Errorf("the origin in %q: %w", argument, err)
	}
	return zonefile.Source{File: file, Origin: &origin}, nil
}

func (s *settings) keyring() (tsig.Keyring, error) {
	ring := tsig.Keyring{}
	for i, k := range s.Keys {
		if k.Name == nil {
			return nil, fmt.Errorf("[[key]] number %d has no name", i+1)
		}
		err := k.readSecret()
		if ring[k.Name.Key()] != nil {
			err = errors.New("it is given twice")
		}
		if err != nil {
			return nil, fmt.Errorf("key %v: %w", k.Name, err)
		}
		ring[k.Name.Key()] = &tsig.Key{Name: k.Name.Name, Algorithm: cmp.Or(k.Algorithm.Algorithm, tsig.SHA256), Secret: k.Secret.bytes}
	}
	return ring, nil
}

func (k *keySettings) readSecret() error {
	if (k.Secret.bytes == nil) == (k.SecretFile == "") {
		return errors.New("give either secret or secret_file")
	}
	if k.SecretFile == "" {
		return nil
	}
	text, err := textfile.Read(k.SecretFile)
	if err != nil {
		return err
	}
	return k.Secret.UnmarshalText([]byte(text))
}

// zoneReader turns one [[zone]] into its configuration, and gathers the faults.
type zoneReader struct {
	keys   tsig.Keyring
	label  string
	faults []error
}

func (s *settings) zones(keys tsig.Keyring) (zones []authority.ZoneConfig, err error) {
	r := zoneReader{keys: keys}
	for i, z := range s.Zones {
		config := authority.ZoneConfig{Source: zonefile.Source{File: z.File}}
		if r.label = fmt.Sprintf("[[zone]] number %d", i+1); z.Name != nil {
			config.Source.Origin, r.label = &z.Name.Name, "zone "+z.Name.String()
		}
		secondary := len(z.Primaries) > 0
		r.require(secondary != (z.File != ""), "give either file or primaries")
		r.require(!secondary || z.Name != nil, "a secondary needs a name")
		r.require(!secondary || len(z.AllowUpdate) == 0, "a secondary cannot allow updates")
		r.require(len(z.AllowUpdate) == 0 || s.StateDir != "", "allow_update needs state_dir, to keep the updates in")
		config.Primaries, config.Notify = r.peers("primaries", z.Primaries), r.peers("notify", z.Notify)
		for _, rule := range z.AllowTransfer {
			r.require(rule.From.IsValid() || rule.Key != nil, "each of allow_transfer needs from or key")
			r.require(rule.Under == nil, "under has no meaning in allow_transfer")
			config.AllowTransfer = append(config.AllowTransfer, r.rule(rule))
		}
		for _, rule := range z.AllowUpdate {
			r.require(rule.Key != nil, "each of allow_update needs a key, since an address can be forged")
			r.require(rule.Under == nil || z.Name == nil || rule.Under.Within(z.Name.Name), "under must be a whole name within the zone")
			config.AllowUpdate = append(config.AllowUpdate, r.rule(rule))
		}
		zones = append(zones, config)
	}
	return zones, errors.Join(r.faults...)
}

func (r *zoneReader) require(ok bool, fault string) {
	if !ok {
		r.faults = append(r.faults, errors.New(r.label+": "+fault))
	}
}

func (r *zoneReader) key(n *name) *tsig.Key {
	if n == nil {
		return nil
	}
	key := r.keys[n.Key()]
	r.require(key != nil, "no [[key]] is named "+n.String())
	return key
}

func (r *zoneReader) rule(s ruleSettings) authority.Rule {
	return authority.Rule{From: s.From.Prefix, Key: r.key(s.Key), Under: cmp.Or(s.Under, new(name)).Name}
}

func (r *zoneReader) peers(list string, settings []peerSettings) (peers []authority.Peer) {
	for _, s := range settings {
		r.require(s.Address.IsValid(), "each of "+list+" needs an address")
		r.require(!s.Source.IsValid() || s.Source.Is4() == s.Address.Addr().Is4(), "in "+list+", source and address differ in IP version")
		peers = append(peers, authority.Peer{Address: s.Address.AddrPort, Source: s.Source, Key: r.key(s.Key)})
	}
	return peers
}
