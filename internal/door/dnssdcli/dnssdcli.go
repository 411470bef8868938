// Package dnssdcli is the dns-sd command. Its flags, output and exit statuses
// are those of Apple's, since scripts parse them.
package dnssdcli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/ipc/ipcclient"
)

const (
	exitWrongCall = 2
	exitFailed    = 255 // Apple's returns -1
)

const usage = `Usage: dns-sd [OPTION...] OPERATION
  -B [Type [Domain]]                                Browse for service instances
  -L Name Type [Domain]                             Resolve a service instance
  -R Name Type Domain Port [TXT...]                 Register a service
  -P Name Type Domain Port Host IP [TXT...]         Register a service for another host
  -Z [Type [Domain]]                                Browse, and print in zone file format
  -Q Name [RRType [RRClass]]                        Query for any record type
  -q Name [RRType [RRClass]]                        The same, leaving out unusable addresses
  -C Name [RRType [RRClass]]                        Query, and reconfirm each result
  -G v4|v6|v4v6 Hostname                            Get a host's addresses
  -E                                                List recommended registration domains
  -F                                                List recommended browsing domains
  -X [udp|tcp IntPort [ExtPort [TTL]]]              Map a port, or get the external address
  -V                                                Print the daemon's version
Options, which come first:
  -i Interface    Use one interface, by name or index     -lo       Keep to this machine
  -t Seconds      Exit after this long                    -m        Exit after the first batch
  -validate       Check -Q and -G with DNSSEC             -optional The same, where the zone is signed
  -fmc -intermediates -timeout -unicastResponse -t1 -tFinder -ku -sh    Set that flag
`

// exitError ends the command with nothing more to say.
type exitError int

func (s exitError) Error() string { return "exit status " + strconv.Itoa(int(s)) }

// wrongCallError is a fault in the command line.
type wrongCallError string

func (e wrongCallError) Error() string { return string(e) }

// Dialers open sockets to the daemon, and to a stand-in for when there is none.
type Dialers struct {
	Daemon, Embedded ipcclient.Dialer
}

// session is one run of the command. Its handlers all run on the goroutine that called Run.
type session struct {
	ctx     context.Context
	dialers Dialers
	out     *printer
	stderr  io.Writer

	iface      ipc.Interface
	flags      ipc.Flags
	timeout    time.Duration
	firstBatch bool

	conn     *ipcclient.Conn
	reader   sync.WaitGroup
	replies  chan ipc.Reply
	handlers map[ipc.Context]func(ipc.Reply) error
	started  uint64
}

// Run runs the command until it is done or ctx ends, and returns its exit status.
func Run(ctx context.Context, args []string, dialers Dialers, stdout, stderr io.Writer) int {
	ctx, cancel := context.WithCancel(ctx)
	s := &session{
		ctx: ctx, dialers: dialers, out: &printer{w: stdout}, stderr: stderr,
		replies: make(chan ipc.Reply), handlers: map[ipc.Context]func(ipc.Reply) error{},
	}
	err := s.run(args)
	s.out.flush()
	if cancel(); s.conn != nil {
		s.conn.Close()
		s.reader.Wait()
	}

	if status, ok := errors.AsType[exitError](err); ok || err == nil {
		return int(status)
	}
	fmt.Fprintln(stderr, err)
	if _, ok := errors.AsType[wrongCallError](err); ok {
		fmt.Fprint(stderr, usage)
		return exitWrongCall
	}
	return exitFailed
}

func (s *session) run(args []string) error {
	args, err := s.parseOptions(args)
	switch {
	case err != nil:
		return err
	case len(args) == 0:
		return wrongCallError("No operation was given")
	case args[0] == "-H" || args[0] == "-h" || args[0] == "--help":
		s.out.printf("%s", usage)
		return nil
	case operations[args[0]] == nil:
		return wrongCallError(fmt.Sprintf("Unknown operation %q", args[0]))
	case s.iface != ipc.InterfaceAny:
		s.out.printf("Using interface %d\n", s.iface)
	}
	if err := operations[args[0]](s, args[1:]); err != nil {
		return err
	}
	s.out.stamped("...STARTING...\n")
	return s.handleReplies()
}

// flagOptions maps options, in lower case, to the flag that they set and Apple's name for it.
var flagOptions = map[string]struct {
	flag ipc.Flags
	name string
}{
	"-fmc":             {ipc.FlagForceMulticast, "ForceMulticast flag for this request"},
	"-intermediates":   {ipc.FlagReturnIntermediates, "ReturnIntermediates"},
	"-timeout":         {ipc.FlagTimeout, "Timeout"},
	"-unicastresponse": {ipc.FlagUnicastResponse, "UnicastResponse"},
	"-t1":              {ipc.FlagThresholdOne, "ThresholdOne"},
	"-tfinder":         {ipc.FlagThresholdFinder, "ThresholdFinder"},
	"-validate":        {ipc.FlagValidate, "Validate"},
	"-optional":        {ipc.FlagValidateOptional, "ValidateOptional"},
	"-enablednssec":    {ipc.FlagValidate, "EnableDNSSEC"},
	"-ku":              {ipc.FlagKnownUnique, "KnownUnique"},
	"-sh":              {ipc.FlagShared, "Shared"},
}

func (s *session) parseOptions(args []string) ([]string, error) {
	for ; len(args) > 0; args = args[1:] {
		switch option, isFlag := flagOptions[strings.ToLower(args[0])]; {
		case isFlag:
			s.flags |= option.flag
			s.out.printf("Setting kDNSServiceFlags%s\n", option.name)
		case args[0] == "-lo":
			s.iface = ipc.InterfaceLocalOnly
			s.out.printf("Using LocalOnly\n")
		case args[0] == "-m":
			s.firstBatch = true
		case args[0] == "-i" && len(args) > 1:
			args = args[1:]
			if s.iface = parseInterface(args[0]); s.iface == ipc.InterfaceAny {
				return nil, wrongCallError("Unknown interface " + args[0])
			}
		case args[0] == "-t" && len(args) > 1:
			args = args[1:]
			var err error
			if s.timeout, err = time.ParseDuration(args[0] + "s"); err != nil {
				return nil, wrongCallError(fmt.Sprintf("%q is not a number of seconds", args[0]))
			}
		default:
			return args, nil
		}
	}
	return nil, nil
}

func parseInterface(text string) ipc.Interface {
	if ifi, err := net.InterfaceByName(text); err == nil {
		return ipc.Interface(ifi.Index)
	}
	index, _ := strconv.ParseInt(text, 10, 64) // 0 is no interface
	return ipc.Interface(index)
}
