package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"

	"github.com/hail/hail/internal/door/gateway"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/status"
)

// gatewayDoor is a gateway that is on, and the settings that it runs with.
type gatewayDoor struct {
	*gateway.Gateway
	config gateway.Config
}

// completeGateway adds the command line's settings, and the resolver's, to the file's.
func (d *daemon) completeGateway(cfg *config) error {
	if len(d.options.Gateway) > 0 {
		cfg.gateway.Listen = d.options.Gateway
	}
	if len(cfg.gateway.Listen) == 0 && len(cfg.gateway.Links)+len(cfg.gateway.ListenTLS) > 0 {
		return errors.New("the gateway is configured, but has nowhere to listen: give --gateway ADDR:PORT, or gateway.listen")
	}
	for _, at := range cfg.gateway.Listen {
		// The sockets would share the port, and each would take packets that are meant for the other.
		if at.Port == link.Port && !at.IP.IsLoopback() {
			return fmt.Errorf("the gateway cannot listen on port %d, which is that of Multicast DNS; give another, such as 53 or 5300", at.Port)
		}
	}
	if unicast := d.settings(cfg).Unicast; unicast != nil {
		cfg.gateway.Resolver = unicast.Resolver
	}
	return nil
}

// applyGateway starts, changes or stops the gateway. If it cannot listen at new addresses, it goes back to the old.
func (d *daemon) applyGateway(next gateway.Config) error {
	old := d.gateway
	if old != nil && slices.Equal(old.config.Listen, next.Listen) && slices.Equal(old.config.ListenTLS, next.ListenTLS) {
		old.config = next
		old.Configure(next)
		return nil
	}
	d.closeGateway()
	err := d.openGateway(next)
	if err != nil && old != nil {
		err = errors.Join(err, d.openGateway(old.config))
	}
	return err
}

func (d *daemon) openGateway(config gateway.Config) error {
	if len(config.Listen) == 0 {
		return nil
	}
	g := gateway.New(d.stack, config, d.log)
	if err := g.Listen(); err != nil {
		g.Close()
		return fmt.Errorf("gateway: %w", withListeningAdvice(err))
	}
	d.gateway = &gatewayDoor{g, config}
	d.setSource(status.DoorGateway, g.Report)
	return nil
}

func (d *daemon) closeGateway() {
	if d.gateway != nil {
		d.setSource(status.DoorGateway, func(*status.Census) {})
		d.gateway.Close()
		d.gateway = nil
	}
}

func withListeningAdvice(err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; a port below 1024 needs root or CAP_NET_BIND_SERVICE", err)
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; another name server is there, so give the address of one interface, or another port", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; no interface has that address yet, so start hail later, or listen on all with :PORT", err)
	}
	return err
}
