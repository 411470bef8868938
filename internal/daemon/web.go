package daemon

import (
	"net"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/door/web"
	"github.com/hail/hail/internal/status"
)

// webConfig is the [http] table.
type webConfig struct {
	Listen webAddress `toml:"listen"`
	Hosts  []webHost  `toml:"hosts"`
}

type (
	webAddress struct{ value netip.AddrPort }
	webHost    struct{ value string }
)

// ParseWebAddress reads a value for [Options.HTTP].
func ParseWebAddress(text string) (netip.AddrPort, error) { return web.ParseAddress(text) }

func (v *webAddress) UnmarshalText(text []byte) (err error) {
	v.value, err = web.ParseAddress(string(text))
	return err
}

func (v *webHost) UnmarshalText(text []byte) (err error) {
	v.value, err = web.ParseHost(string(text))
	return err
}

// webDoor is the page and what it was opened with. The door is nil while the page is off.
type webDoor struct {
	door   *web.Door
	config webConfig
}

func (d *daemon) webConfig(cfg *config) webConfig {
	if d.options.HTTP.IsValid() {
		return webConfig{webAddress{d.options.HTTP}, cfg.HTTP.Hosts}
	}
	return cfg.HTTP
}

// listenForWeb returns nil if the page is not wanted.
func (d *daemon) listenForWeb(cfg *config) (net.Listener, error) {
	if address := d.webConfig(cfg).Listen.value; address.IsValid() {
		return web.Listen(address)
	}
	return nil, nil
}

func (d *daemon) openWeb(cfg *config, listener net.Listener) {
	if listener == nil {
		return
	}
	d.web.config = d.webConfig(cfg)
	d.web.door = web.Open(d.stack, listener, web.Config{Status: d.report, Hosts: values(cfg.HTTP.Hosts), Logger: d.log})
	d.setSource(status.DoorWeb, d.web.door.Report)
	d.log.Info("serving the web page", "url", "http://"+listener.Addr().String()+"/")
}

// applyWeb closes the old listener first, since the new one may want its port.
func (d *daemon) applyWeb(cfg *config) {
	if next := d.webConfig(cfg); d.web.door != nil && next.Listen == d.web.config.Listen && slices.Equal(next.Hosts, d.web.config.Hosts) {
		return
	}
	d.web.close()
	listener, err := d.listenForWeb(cfg)
	if err != nil {
		d.log.Error("the web page is off until the next reload", "error", err)
	}
	d.openWeb(cfg, listener)
}

func (w *webDoor) close() {
	if w.door != nil {
		w.door.Close()
		w.door = nil
	}
}
