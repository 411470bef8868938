package dig

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// Parse reads a command line, whose words may come in any order.
func Parse(args []string) (*Options, error) {
	o := &Options{
		question: wire.Question{Type: wire.TypeA, Class: wire.ClassIN}, show: allParts(true), split: true,
		recurse: true, ad: true, edns: true, bufferSize: wire.SafeUDPSize, tries: 3,
	}
	for len(args) > 0 {
		used, err := o.readWords(args)
		if err != nil {
			return nil, err
		}
		if strings.HasPrefix(args[0], "-y") { // output gets pasted into reports
			o.args = append(o.args, "-y", o.key.Name.String())
		} else {
			o.args = append(o.args, args[:used]...)
		}
		args = args[used:]
	}
	if !o.named && !o.typed {
		o.question.Type = wire.TypeNS
	}
	switch {
	case o.validate && o.isTransfer():
		return nil, errors.New("+validate does not apply to a zone transfer")
	case !o.edns && (o.validate || o.dnssec || o.keepalive):
		return nil, errors.New("+noedns rules out +dnssec, +validate and +keepalive")
	}
	return o, nil
}

// readWords reads one argument, and returns how many words it took.
func (o *Options) readWords(args []string) (used int, err error) {
	switch arg := args[0]; {
	case arg == "-h" || arg == "--help":
		o.Help = true
	case arg == "--json":
		o.json = true
	case arg == "-4" || arg == "-6":
		o.family = int(arg[1] - '0')
	case strings.HasPrefix(arg, "+"):
		err = o.readPlus(arg)
	case strings.HasPrefix(arg, "@"):
		if o.server != "" || arg == "@" {
			err = errors.New("name one @server")
		}
		o.server = arg[1:]
	case strings.HasPrefix(arg, "-") && len(arg) > 1:
		return o.readFlag(args)
	default:
		err = o.readWord(arg)
	}
	return 1, err
}

func (o *Options) readFlag(args []string) (used int, err error) {
	name, value, joined := args[0][:2], args[0][2:], len(args[0]) > 2
	if name == "--" {
		name, value, joined = strings.Cut(args[0], "=")
	}
	read := map[string]func(string) error{
		"-p": o.readPort, "-x": o.readReverse, "-t": o.readType, "-c": o.readClass, "-q": o.readName, "-y": o.readKey,
		"--timeout": o.readTimeout, "--interface": o.readInterfaces,
	}[name]
	switch {
	case read == nil:
		return 0, fmt.Errorf("unknown flag %s", args[0])
	case joined:
		return 1, read(value)
	case len(args) < 2:
		return 0, fmt.Errorf("%s needs a value", name)
	}
	return 2, read(args[1])
}

// readWord tries a type, a class and a name, in dig's order.
func (o *Options) readWord(word string) error {
	if strings.HasPrefix(strings.ToUpper(word), "IXFR") && !strings.Contains(word, ".") {
		return o.readType(word)
	}
	if !o.typed && o.readType(word) == nil || o.readClass(word) == nil {
		return nil
	}
	if o.named {
		return fmt.Errorf("%q is not a record type, and there is a name already", word)
	}
	return o.readName(word)
}

func (o *Options) readName(text string) error {
	name, err := wire.ParseName(text)
	if err == nil && name.Size() > wire.MaxName {
		err = wire.ErrLongName
	}
	switch {
	case err != nil:
		return fmt.Errorf("bad name %q: %w", text, err)
	case o.named:
		return errors.New("ask about one name at a time")
	}
	o.question.Name, o.named, o.relative = name, true, !rrtext.IsAbsolute(text)
	return nil
}

func (o *Options) readType(text string) error {
	mnemonic, serial, hasSerial := strings.Cut(text, "=")
	kind, ok := rrtext.ParseType(mnemonic)
	number, err := strconv.ParseUint(serial, 10, 32)
	switch {
	case kind == wire.TypeIXFR && err != nil:
		return errors.New("write IXFR=SERIAL")
	case !ok || hasSerial && kind != wire.TypeIXFR:
		return fmt.Errorf("%q is not a record type", text)
	}
	o.question.Type, o.serial, o.typed = kind, wire.Serial(number), true
	return nil
}

func (o *Options) readClass(text string) error {
	if strings.EqualFold(text, "CHAOS") {
		text = "CH"
	}
	class, ok := rrtext.ParseClass(text)
	if !ok {
		return fmt.Errorf("%q is not a class", text)
	}
	o.question.Class = class
	return nil
}

func (o *Options) readReverse(text string) error {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return fmt.Errorf("-x needs an IP address, not %q", text)
	}
	if !o.typed {
		o.question.Type = wire.TypePTR
	}
	return o.readName(wire.ReverseName(addr).String())
}

func (o *Options) readPort(text string) error {
	port, err := strconv.ParseUint(text, 10, 16)
	if o.port = uint16(port); err != nil || port == 0 {
		return fmt.Errorf("-p needs a port from 1 to 65535, not %q", text)
	}
	return nil
}

func (o *Options) readTimeout(text string) (err error) {
	if o.timeout, err = time.ParseDuration(text); err != nil {
		o.timeout, err = time.ParseDuration(text + "s")
	}
	if err != nil || o.timeout <= 0 {
		return fmt.Errorf("--timeout needs a time such as 2s, not %q", text)
	}
	return nil
}

func (o *Options) readInterfaces(text string) error {
	o.interfaces = append(o.interfaces, strings.Split(text, ",")...)
	return nil
}

func (o *Options) readKey(text string) (err error) {
	if o.key, err = tsig.ParseKey(text); err != nil {
		return fmt.Errorf("-y: %w", err)
	}
	return nil
}
