// Package status is what a daemon says of itself: the report, how it is put
// together for one viewer, and how it is fetched.
//
// The report's JSON is the output of "hail status --json", so its names are
// for good. Its text may come from strangers: it is valid UTF-8, and no more.
package status

import (
	"net/netip"
	"time"
)

// Report is a daemon's state at one moment.
type Report struct {
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
	// Viewer is whom the daemon took the asker for, which decides what the report leaves out.
	Viewer Process `json:"viewer"`

	Host       Host        `json:"host"`
	Aliases    []Host      `json:"aliases"`
	Interfaces []Interface `json:"interfaces"`
	// OtherStacks are the other programs that have port 5353 now. Only Linux tells.
	OtherStacks []OtherStack `json:"other_stacks"`
	Clients     []Client     `json:"clients"`
	// Conflicts are the latest of services and records. Those of a host name are with it.
	Conflicts []Conflict `json:"conflicts"`
	Cache     Cache      `json:"cache"`
	Packets   Packets    `json:"packets"`
	LimitsHit []LimitHit `json:"limits_hit"`
	Counters  []Counter  `json:"counters"`
	// ForwardingLoops are the name servers that lead back to the gateway.
	ForwardingLoops []netip.AddrPort `json:"forwarding_loops,omitzero"`
}

// Process is as much as is known, and may be told, of a program on this host.
type Process struct {
	PID int `json:"pid,omitzero"`
	// UID is nil where there is none to tell, since 0 is root's.
	UID *int64 `json:"uid,omitzero"`
	// Command and User are filled in by the asker, with its own rights.
	Command string `json:"command,omitzero"`
	User    string `json:"user,omitzero"`
}

// Host is a name for this host's addresses.
type Host struct {
	Name string `json:"name"`
	// Wanted differs from Name after a conflict, which may have been before the daemon last started.
	Wanted      string     `json:"wanted"`
	Established bool       `json:"established"`
	Conflicts   []Conflict `json:"conflicts"`
}

// Conflict is a name that somebody else turned out to have.
type Conflict struct {
	Time time.Time `json:"time"`
	Name string    `json:"name"`
	// RenamedTo is the label that was tried next, or "" if the name was given up.
	RenamedTo string `json:"renamed_to,omitzero"`
	// Record is the one that clashed. From is the other host or a zone's server, and zero for a client of the same daemon.
	Record    string     `json:"record"`
	From      netip.Addr `json:"from,omitzero"`
	Interface string     `json:"interface,omitzero"`
}

// Interface is one of the system's, used or not.
type Interface struct {
	Name      string         `json:"name"`
	Index     int            `json:"index"`
	Addresses []netip.Prefix `json:"addresses"`
	Used      bool           `json:"used"`
	// Reason says why it is not used, and Explanation says so in words that follow its name.
	Reason      Reason `json:"reason,omitzero"`
	Explanation string `json:"explanation,omitzero"`
	// Families are the IP versions whose group is joined.
	Families []string `json:"families"`
	// LastHeard is when another host was, or zero if none has been.
	LastHeard time.Time `json:"last_heard,omitzero"`
	// PortShared is set once another stack was found to have port 5353 too. No unicast is then relied on. RFC 6762 §15.1.
	PortShared bool    `json:"port_shared"`
	Faults     []Fault `json:"faults"`
}

// Fault is a failure of one IP version on an interface.
type Fault struct {
	Family string `json:"family"`
	// Action is "join" or "send".
	Action string    `json:"action"`
	Error  string    `json:"error"`
	Last   time.Time `json:"last"`
}

// OtherStack is a program's sockets on port 5353. Where the program is unknown, it is one user's.
type OtherStack struct {
	Process
	Inodes []uint64 `json:"socket_inodes"`
}

// Door is a way into the daemon.
type Door string

// The doors.
const (
	DoorSocket      Door = "dns_sd"
	DoorAvahiBus    Door = "avahi-dbus"
	DoorAvahiSocket Door = "avahi-socket"
	DoorAvahiFiles  Door = "avahi-files"
	DoorConfig      Door = "config"
	DoorZone        Door = "zone"
	DoorWeb         Door = "web"
	DoorGateway     Door = "gateway"
)

// Doors lists them.
var Doors = [...]Door{DoorSocket, DoorAvahiBus, DoorAvahiSocket, DoorAvahiFiles, DoorConfig, DoorZone, DoorWeb, DoorGateway}

// Origin is whom something is published or asked for.
type Origin struct {
	Door Door `json:"door"`
	Process
	// File is what lists the publications, if no process asked for them.
	File string `json:"file,omitzero"`
}

// Client is all that one origin has running. The lists may be shorter than the counts.
type Client struct {
	Origin
	PublicationCount int           `json:"publication_count"`
	QueryCount       int           `json:"query_count"`
	Publications     []Publication `json:"publications"`
	Queries          []Query       `json:"queries"`
	// Private is set if the viewer may see only what the client has put on the link.
	Private bool `json:"private"`
}

// Publication is a service, which has an instance, or else a record.
type Publication struct {
	Name string `json:"name"`
	// Type is a service's, such as _http._tcp, or a record's, such as TXT.
	Type     string `json:"type"`
	Instance string `json:"instance,omitzero"`
	Domain   string `json:"domain,omitzero"`
	// Wanted is the instance name that was asked for, if another had to be taken.
	Wanted      string `json:"wanted,omitzero"`
	Port        uint16 `json:"port,omitzero"`
	Interface   string `json:"interface,omitzero"`
	Established bool   `json:"established"`
}

// Query is a running question.
type Query struct {
	Name      string `json:"name"`
	Type      string `json:"type"`
	Interface string `json:"interface,omitzero"`
}

// LocalOnly is the interface of a publication or a query that stays on this host.
const LocalOnly = "local-only"

// Cache is the size of the Multicast DNS cache.
type Cache struct {
	Records    int `json:"records"`
	Bytes      int `json:"bytes"`
	MaxRecords int `json:"max_records"`
	MaxBytes   int `json:"max_bytes"`
}

// Packets counts Multicast DNS packets since the start.
type Packets struct {
	Received  uint64 `json:"received"`
	Sent      uint64 `json:"sent"`
	Malformed uint64 `json:"malformed"`
	// Ignored packets broke a rule about their header, port or source address.
	Ignored uint64 `json:"ignored"`
	// Conflicts counts the times that one contested a name of ours.
	Conflicts         uint64     `json:"conflicts"`
	LastMalformedFrom netip.Addr `json:"last_malformed_from,omitzero"`
}

// LimitHit is a limit that was reached.
type LimitHit struct {
	Limit string    `json:"limit"`
	Count uint64    `json:"count"`
	Last  time.Time `json:"last,omitzero"`
}

// Counter is a figure of a part that may be off, such as the gateway. It is a line
// of "hail status", and the metric hail_PART_NAME, with _total unless it is a gauge.
type Counter struct {
	// Part and Name are in lower case, with underscores.
	Part string `json:"part"`
	Name string `json:"name"`
	// Help is a sentence.
	Help  string `json:"help"`
	Value uint64 `json:"value"`
	// Gauge is set on a figure that can fall.
	Gauge bool `json:"gauge"`
}
