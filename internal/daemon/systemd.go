package daemon

import (
	"errors"
	"net"
	"os"
	"slices"

	"github.com/coreos/go-systemd/v22/activation"
	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/hail/hail/internal/door/avahisocket"
	"github.com/hail/hail/internal/ipc"
)

// listeners are the daemon's sockets. Avahi's and the web page's may be nil.
type listeners struct {
	clients    []net.Listener
	avahi, web net.Listener
}

// listen takes the sockets that systemd has passed, and makes those that are still missing.
func (d *daemon) listen() (*listeners, error) {
	passed, err := activation.Listeners()
	if err != nil {
		return nil, err
	}
	l, wanted := &listeners{}, slices.Clone(d.options.Sockets)
	for _, listener := range passed {
		switch {
		case listener == nil || !isPrivate(listener.Addr()):
			err = errors.New("systemd passed a socket that is not a Unix stream socket or a loopback TCP port")
		case !sameSocket(listener, avahisocket.Path):
			l.clients = append(l.clients, listener)
			wanted = slices.DeleteFunc(wanted, func(a ipc.Address) bool { return sameSocket(listener, a.Endpoint) })
		case d.options.Avahi == nil:
			err = errors.New("systemd passed Avahi's socket; add --avahi, or disable hail-avahi.socket")
		default:
			l.avahi = listener
		}
	}
	if err == nil && (len(wanted) > 0 || len(l.clients) == 0) {
		var made []net.Listener
		made, err = listen(wanted)
		l.clients = append(l.clients, made...)
	}
	if err == nil && l.avahi == nil {
		l.avahi, err = d.listenForAvahi()
	}
	if err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

// isPrivate holds a passed socket to the rule for --socket: the protocol has no login.
func isPrivate(addr net.Addr) bool {
	tcp, isTCP := addr.(*net.TCPAddr)
	return addr.Network() == "unix" || isTCP && tcp.IP.IsLoopback()
}

// sameSocket sees through links, such as /var/run.
func sameSocket(listener net.Listener, endpoint string) bool {
	ours, _ := os.Stat(listener.Addr().String()) // if either fails, they are not one file
	theirs, _ := os.Stat(endpoint)
	return listener.Addr().String() == endpoint || ours != nil && theirs != nil && os.SameFile(ours, theirs)
}

func (l *listeners) close() error {
	all := append([]net.Listener{l.avahi, l.web}, l.clients...)
	return closeAll(slices.DeleteFunc(all, func(listener net.Listener) bool { return listener == nil }))
}

// The states that systemd is told of.
const (
	stateReady     = systemd.SdNotifyReady
	stateReloading = systemd.SdNotifyReloading
	stateStopping  = systemd.SdNotifyStopping
)

// notify does nothing unless systemd has asked to be told.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.log.Warn("cannot tell systemd how the daemon stands", "state", state, "error", err)
	}
}
