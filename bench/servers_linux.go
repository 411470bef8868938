package main

import (
	"fmt"
	"os"
	"time"

	"github.com/hail/hail/internal/lab"
)

// server is a program to measure.
type server struct {
	name     name
	programs []string
	// respond starts it as a Multicast DNS responder.
	respond func(*rig) *responder
	// serve gives the command that serves a zone file on dnsPort.
	serve func(r *rig, zone string) []string
}

// responder is a running Multicast DNS daemon.
type responder struct {
	process
	// bus is the D-Bus daemon that it cannot do without, if there is one.
	bus     *process
	connect func() client
}

const (
	dnsPort = 53
	// claimTime lets a daemon probe for its host name and announce it.
	claimTime = 5 * time.Second
)

var (
	hailServer = &server{name: hail, respond: respondWithHail, serve: func(r *rig, zone string) []string {
		return []string{"hail", "serve", "--listen", fmt.Sprint(r.serving.IPv4, ":", dnsPort), zone}
	}}
	avahiServer = &server{name: avahi, respond: respondWithAvahi, programs: []string{"avahi-daemon", "avahi-browse", "dbus-daemon"}}
	appleServer = &server{name: apple, respond: respondWithApple, programs: []string{"mdnsd"}}
	echoServer  = &server{name: bareEcho, respond: respondWithEcho}
	knotServer  = &server{name: knot, serve: serveWithKnot, programs: []string{"knotd"}}
	nsdServer   = &server{name: nsd, serve: serveWithNSD, programs: []string{"nsd"}}
)

func respondWithHail(r *rig) *responder {
	return r.respondOnSocket(r.serving.Socket, r.hailDaemon()...)
}

// hailDaemon ignores the machine's configuration.
func (r *rig) hailDaemon() []string {
	return []string{"hail", "daemon", "--state-dir", r.TempDir(), "--config", r.lab.File("hail.toml", "")}
}

func respondWithApple(r *rig) *responder {
	return r.respondOnSocket(r.inRun("mdnsd"), "mdnsd", "-foreground")
}

// inRun is the path from here to a file in the serving host's /run.
func (r *rig) inRun(file string) string {
	return fmt.Sprintf("/proc/%d/root/run/%s", r.serving.PID, file)
}

func (r *rig) respondOnSocket(socket string, command ...string) *responder {
	daemon := r.measure(r.serving.Start(command[0], command[1:]...))
	time.Sleep(claimTime)
	daemon.pin()
	return &responder{process: daemon, connect: func() client { return r.connectToSocket(socket) }}
}

func respondWithAvahi(r *rig) *responder {
	const lots = "=1000000"
	bus := r.measure(r.serving.StartBus())
	daemon := r.measure(r.serving.StartAvahi(r.serving.Name,
		"ratelimit-interval-usec=0", "ratelimit-burst=0", "cache-entries-max"+lots, "objects-per-client-max"+lots))
	r.Cleanup(func() { r.serving.Shell("rm -rf /run/bus /run/avahi-daemon/pid") })
	time.Sleep(claimTime)
	return &responder{daemon, &bus, func() client { return r.connectToBus(r.inRun("bus")) }}
}

func respondWithEcho(r *rig) *responder {
	self, err := os.Executable()
	r.check(err)
	started := r.serving.Start("env", echoVariable+"=1", "GODEBUG=asyncpreemptoff=1", self)
	started.Stdout.Expect("ready")
	return &responder{process: r.measure(started)}
}

func serveWithKnot(r *rig, zone string) []string {
	return []string{"knotd", "--config", r.configure(zone, `
server:
  listen: %[1]v@%[2]d
  rundir: %[3]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[3]s
zone:
  - domain: %[4]v
    file: %[5]s
    journal-content: none
    zonefile-sync: -1
`)}
}

func serveWithNSD(r *rig, zone string) []string {
	return []string{"nsd", "-d", "-c", r.configure(zone, `
server:
  ip-address: %[1]v@%[2]d
  zonesdir: %[3]s
  zonelistfile: zones
  xfrdfile: xfrd
  xfrdir: .
  pidfile: ""
  database: ""
  username: ""
  rrl-ratelimit: 0
  minimal-responses: yes
remote-control:
  control-enable: no
zone:
  name: %[4]v
  zonefile: %[5]s
`)}
}

func (r *rig) configure(zone, template string) string {
	return r.lab.File("server.conf", fmt.Sprintf(template, r.serving.IPv4, dnsPort, r.TempDir(), origin, zone))
}

// measure moves a program to the servers' core.
func (r *rig) measure(started *lab.Process) process {
	p := process{r, started.PID()}
	p.pin()
	r.Cleanup(p.killChildren)
	return p
}
