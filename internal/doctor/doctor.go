// Package doctor finds out why discovery does not work on this host.
//
// Each finding says what was observed. Causes that were not observed appear only in its remedy.
//
// A bare § in this package refers to RFC 6762.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/hail/hail/internal/ipc/ipcclient"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/status"
)

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK Level = "ok"
	// Warning is for what hail works in spite of, though it may surprise, or hinder other programs.
	Warning Level = "warning"
	Fault   Level = "fault"
)

// Check names what a finding is about.
type Check string

// The checks of the host and its links, and then the steps from a name to a connection.
const (
	CheckDaemon     Check = "daemon"
	CheckLimits     Check = "limits"
	CheckInterfaces Check = "interfaces"
	CheckPort       Check = "port"
	CheckJoin       Check = "join"
	CheckSend       Check = "send"
	CheckFirewall   Check = "firewall"
	CheckPeers      Check = "peers"
	CheckOtherStack Check = "other-stack"
	CheckNSSwitch   Check = "nsswitch"
	CheckConflict   Check = "conflict"

	CheckName    Check = "name"
	CheckPTR     Check = "ptr"
	CheckSRV     Check = "srv"
	CheckTXT     Check = "txt"
	CheckAddress Check = "address"
	CheckConnect Check = "connect"
)

// Finding is a line of "hail doctor --json", so its names are for good. Its text may hold strangers' words.
type Finding struct {
	Level     Level  `json:"level"`
	Check     Check  `json:"check"`
	Interface string `json:"interface,omitzero"`
	// Name is the type, instance or host that a step or a conflict is about.
	Name     string `json:"name,omitzero"`
	Observed string `json:"observed"`
	// Every warning and fault has a remedy.
	Remedy string `json:"remedy,omitzero"`
}

// Options say what to examine.
type Options struct {
	// Node chooses the interfaces, and whether a daemon may be used.
	Node node.Config
	// Subject is followed to a connection, unless it is nil.
	Subject *Subject
	// Patience is how long each step is waited for.
	Patience time.Duration
}

// examination is one run of the checks.
type examination struct {
	Options
	report func(Finding)
	// daemon is nil unless hail's daemon has answered.
	daemon *status.Report
}

// Examine reports each finding as it is made. It fails only if the examination itself cannot go on.
func Examine(ctx context.Context, options Options, report func(Finding)) error {
	e := &examination{Options: options, report: func(f Finding) {
		if ctx.Err() == nil { // what was cut short shows nothing
			report(f)
		}
	}}
	if err := e.checkDaemon(ctx); err != nil {
		return err
	}
	stacks := e.otherStacks()
	heard, err := e.checkLinks(ctx)
	if err != nil {
		return err
	}
	e.checkStacks(stacks)
	e.checkNSSwitch(stacks)
	e.checkConflicts(heard)
	if e.Subject != nil && (heard != nil || e.daemon != nil || !e.Subject.isOnLink()) {
		n, err := node.Open(ctx, e.Node)
		if err != nil {
			return err
		}
		defer n.Close()
		follower{n, e.Patience}.follow(ctx, e.Subject, e.report)
	}
	return ctx.Err()
}

func (e *examination) checkDaemon(ctx context.Context) error {
	if e.Node.Embedded {
		e.report(Finding{Level: OK, Check: CheckDaemon, Observed: "No daemon is used, as asked."})
		return nil
	}
	addresses, err := ipcclient.DefaultAddresses()
	if err != nil {
		return err
	}
	patience := max(e.Patience, node.DefaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	f := Finding{Level: OK, Check: CheckDaemon}
	switch e.daemon, err = status.Ask(ctx, addresses, true); {
	case err == nil:
		f.Observed = fmt.Sprintf("hail's daemon is running, as %s.", plain(e.daemon.Host.Name))
	case errors.Is(err, status.ErrNotHail):
		f.Observed = "A daemon other than hail's is listening on the socket. Names are looked up through it."
	case errors.Is(err, status.ErrNoDaemon) && !isDenied(err):
		f.Observed, e.Node.Embedded = "No daemon is listening. hail's commands work without one.", true
	default:
		if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("it did not answer within %v", patience)
		}
		f.Level, e.Node.Embedded = Fault, true
		f.Observed = fmt.Sprintf("The daemon's socket is there, but the daemon could not be asked: %v.", err)
		f.Remedy = "Check the permissions on the way to the socket, read the daemon's log, and restart it if it is stuck. The checks below go on without it."
	}
	e.report(f)
	e.checkLimits()
	return nil
}

func (e *examination) checkLimits() {
	if e.daemon == nil {
		return
	}
	for _, hit := range e.daemon.LimitsHit {
		if hit.Limit != "unasked_cache" { // what nobody asked for is meant to make way
			e.report(Finding{
				Level: Warning, Check: CheckLimits,
				Observed: fmt.Sprintf("The daemon has reached its limit %q. The count since it started is %d.", hit.Limit, hit.Count),
				Remedy:   "'hail status' shows who is using what, and limits.md says what each limit drops and how to raise it.",
			})
		}
	}
}

// plain leaves out a name's final dot, which would read as a full stop.
func plain(name string) string { return strings.TrimSuffix(name, ".") }

// list writes "a, b and c", and only counts those after the first few.
func list[T any](items []T) string {
	const most = 5
	var texts []string
	for _, item := range items[:min(len(items), most)] {
		texts = append(texts, fmt.Sprint(item))
	}
	if len(items) > most {
		texts = append(texts, fmt.Sprint(len(items)-most, " more"))
	}
	if last := len(texts) - 1; last > 0 {
		return strings.Join(texts[:last], ", ") + " and " + texts[last]
	}
	return strings.Join(texts, "")
}
