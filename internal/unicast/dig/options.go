package dig

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// Options is a parsed command line.
type Options struct {
	Help bool
	args []string

	server     string
	port       uint16
	family     int // 4, 6, or 0 for both
	interfaces []string

	question          wire.Question
	named, typed      bool
	relative          bool
	serial            wire.Serial // for IXFR
	key               *tsig.Key
	recurse, ad, cd   bool
	edns, dnssec      bool
	bufferSize        uint16
	keepalive, search bool

	tcp, tls, ignoreTruncation bool
	checkTLS                   bool
	tlsCA, tlsName             string
	timeout                    time.Duration
	tries                      int

	validate    bool
	anchorFiles []string

	json, short, split bool
	show               parts
}

// parts are the parts of dig's output.
type parts struct {
	command, comments, question, answer, authority, additional, stats bool
}

func allParts(on bool) parts { return parts{on, on, on, on, on, on, on} }

func (o *Options) protocol() transport.Protocol {
	switch {
	case o.tls:
		return transport.TLS
	case o.tcp || o.isTransfer():
		return transport.TCP
	}
	return transport.UDP
}

func (o *Options) isTransfer() bool {
	return o.question.Type == wire.TypeAXFR || o.question.Type == wire.TypeIXFR
}

// setter applies a +option, which is off if it was written +nooption.
type setter func(on bool, value string) error

func toggle(flags ...*bool) setter {
	return func(on bool, value string) error {
		if value != "" {
			return errors.New("takes no value")
		}
		for _, flag := range flags {
			*flag = on
		}
		return nil
	}
}

func numeric(set func(uint16)) setter {
	return func(on bool, value string) error {
		n, err := strconv.ParseUint(value, 10, 16)
		if err != nil || !on {
			return errors.New("needs =NUMBER, up to 65535")
		}
		set(uint16(n))
		return nil
	}
}

func (o *Options) plusOptions() map[string]setter {
	timeout := numeric(func(n uint16) { o.timeout = time.Duration(max(n, 1)) * time.Second })
	checkedTLS := func(field *string) setter {
		return func(on bool, value string) error {
			o.tls, o.checkTLS, *field = o.tls || on, on, value
			return nil
		}
	}
	show := &o.show
	return map[string]setter{
		"recurse": toggle(&o.recurse), "rdflag": toggle(&o.recurse), "adflag": toggle(&o.ad), "ad": toggle(&o.ad), "cdflag": toggle(&o.cd),
		"dnssec": toggle(&o.dnssec), "do": toggle(&o.dnssec), "edns": toggle(&o.edns),
		"keepalive": toggle(&o.keepalive), "search": toggle(&o.search), "validate": toggle(&o.validate),
		"tcp": toggle(&o.tcp), "vc": toggle(&o.tcp), "tls": toggle(&o.tls), "ignore": toggle(&o.ignoreTruncation),
		"tls-ca": checkedTLS(&o.tlsCA), "tls-hostname": checkedTLS(&o.tlsName),
		"time": timeout, "timeout": timeout,
		"tries":   numeric(func(n uint16) { o.tries = max(int(n), 1) }),
		"retry":   numeric(func(n uint16) { o.tries = int(n) + 1 }),
		"bufsize": numeric(func(n uint16) { o.bufferSize = n }),

		"short": toggle(&o.short), "split": toggle(&o.split),
		"cmd": toggle(&show.command), "comments": toggle(&show.comments), "question": toggle(&show.question),
		"answer": toggle(&show.answer), "authority": toggle(&show.authority), "additional": toggle(&show.additional),
		"stats": toggle(&show.stats),
		"all":   toggle(&show.command, &show.comments, &show.question, &show.answer, &show.authority, &show.additional, &show.stats),

		"anchor": func(_ bool, file string) error {
			if o.validate, o.anchorFiles = true, append(o.anchorFiles, file); file == "" {
				return errors.New("needs =FILE")
			}
			return nil
		},
		"cookie": func(on bool, _ string) error {
			if on {
				return errors.New("is not supported")
			}
			return nil
		},
	}
}

// readPlus takes any start of an option's name that only one option has, as dig does.
func (o *Options) readPlus(arg string) error {
	name, value, _ := strings.Cut(arg[1:], "=")
	name, off := strings.CutPrefix(strings.ToLower(name), "no")
	options := o.plusOptions()
	if options[name] == nil {
		matches := slices.DeleteFunc(slices.Sorted(maps.Keys(options)), func(full string) bool { return !strings.HasPrefix(full, name) })
		switch {
		case len(matches) == 0 || name == "":
			return fmt.Errorf("unknown option %s", arg)
		case len(matches) > 1:
			return fmt.Errorf("%s could be +%s", arg, strings.Join(matches, " or +"))
		}
		name = matches[0]
	}
	if err := options[name](!off, value); err != nil {
		return fmt.Errorf("+%s %w", name, err)
	}
	return nil
}
