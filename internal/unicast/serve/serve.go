// Package serve is hail serve: it reads the configuration, and joins an
// authority to a server and a state directory.
package serve

import (
	"cmp"
	"crypto/tls"
	"errors"
	"log/slog"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zonefile"
)

// Faults in what is asked for.
var (
	ErrNoAddress = errors.New("nowhere to listen: give --listen ADDR:PORT, or listen in the configuration")
	ErrNoZones   = errors.New("nothing to serve: give a zone file, or a [[zone]] in the configuration")
	ErrTLSFiles  = errors.New("TLS needs an address to listen on, a certificate and a key, all three")
)

// Options are what the command line says. Its zones are added to those of the
// file, and the rest take the place of the file's.
type Options struct {
	ConfigFile          string
	Zones               []zonefile.Source
	Listen, ListenTLS   []dnsserver.Address
	Certificate, TLSKey string
	StateDir            string
}

// plan is the options and the file together, checked and ready to use.
type plan struct {
	*settings
	server      dnsserver.Config
	authority   authority.Config
	certificate *tls.Certificate
}

func (o Options) plan() (*plan, error) {
	p := &plan{settings: defaultSettings()}
	if o.ConfigFile != "" {
		if err := tomlfile.Read(o.ConfigFile, p.settings); err != nil {
			return nil, err
		}
		p.anchor(filepath.Dir(o.ConfigFile))
	}
	if len(o.Listen) > 0 {
		p.Listen = o.Listen
	}
	if len(o.ListenTLS) > 0 {
		p.TLS.Listen = o.ListenTLS
	}
	p.StateDir = cmp.Or(o.StateDir, p.StateDir)
	p.TLS.Certificate, p.TLS.Key = cmp.Or(o.Certificate, p.TLS.Certificate), cmp.Or(o.TLSKey, p.TLS.Key)

	keys, err := p.keyring()
	var zones []authority.ZoneConfig
	if err == nil {
		zones, err = p.zones(keys)
	}
	if err = errors.Join(p.checkRanges(), err); err != nil {
		return nil, errors.New(o.ConfigFile + ": " + strings.ReplaceAll(err.Error(), "\n", "\n"+o.ConfigFile+": "))
	}
	for _, source := range o.Zones {
		zones = append(zones, authority.ZoneConfig{Source: source})
	}
	p.server, p.authority = p.serverConfig(keys), p.authorityConfig(zones)

	switch usesTLS := len(p.TLS.Listen) > 0; {
	case len(p.Listen) == 0 && !usesTLS:
		return nil, ErrNoAddress
	case len(zones) == 0:
		return nil, ErrNoZones
	case usesTLS != (p.TLS.Certificate != "") || usesTLS != (p.TLS.Key != ""):
		return nil, ErrTLSFiles
	case usesTLS:
		p.certificate, err = dnsserver.LoadCertificate(p.TLS.Certificate, p.TLS.Key)
	}
	return p, err
}

// Service is a running server.
type Service struct {
	options     Options
	log         *slog.Logger
	first       *settings // for what cannot change without a restart
	certificate atomic.Pointer[tls.Certificate]

	state     *store.Dir
	authority *authority.Authority
	server    *dnsserver.Server
}

// Start loads every zone and then listens. Any fault stops it.
func Start(options Options, log *slog.Logger) (*Service, error) {
	p, err := options.plan()
	if err != nil {
		return nil, err
	}
	s := &Service{options: options, log: log, first: p.settings}
	if p.StateDir != "" {
		if s.state, err = store.OpenDir(p.StateDir); err != nil {
			return nil, err
		}
	}
	s.certificate.Store(p.certificate)
	s.authority = authority.New(s.state, log)
	s.server = dnsserver.New(s.authority, p.server, log)
	if err = s.authority.Configure(p.authority); err == nil {
		err = s.listen()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.authority.Start()
	debug.FreeOSMemory() // answering makes no garbage, so nothing else would collect what loading left
	return s, nil
}

func (s *Service) listen() error {
	for _, address := range s.first.Listen {
		bound, err := s.server.Listen(address)
		if err != nil {
			return err
		}
		for _, at := range bound {
			s.log.Info("listening", "address", at, "transports", "udp,tcp")
		}
	}
	config := &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil }}
	for _, address := range s.first.TLS.Listen {
		bound, err := s.server.ListenTLS(address, config)
		if err != nil {
			return err
		}
		for _, at := range bound {
			s.log.Info("listening", "address", at, "transports", "tls")
		}
	}
	return nil
}

// Reload reads the configuration, the certificate and the zones again, and
// logs how that went. Whatever fails stays as it was.
func (s *Service) Reload() {
	p, err := s.options.plan()
	if err != nil {
		s.logFailure(err, "reload failed; nothing has changed")
		return
	}
	if !slices.Equal(p.Listen, s.first.Listen) || !slices.Equal(p.TLS.Listen, s.first.TLS.Listen) || p.StateDir != s.first.StateDir {
		s.log.Warn("a change to listen, tls.listen or state_dir needs a restart")
	}
	if p.certificate != nil {
		s.certificate.Store(p.certificate)
	}
	s.server.Configure(p.server)
	if err := s.authority.Configure(p.authority); err != nil {
		s.logFailure(err, "reload failed for some zones, which stay as they were")
	} else {
		s.log.Info("reloaded")
	}
	debug.FreeOSMemory()
}

func (s *Service) logFailure(err error, outcome string) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		s.log.Error("cannot load", "error", line)
	}
	s.log.Error(outcome)
}

// Close stops serving, and waits for the updates under way.
func (s *Service) Close() {
	s.server.Close()
	s.authority.Close()
	if s.state != nil {
		s.state.Close()
	}
}
