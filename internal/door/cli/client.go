package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/node"
)

// clientFlags are common to the commands that use the daemon or an embedded engine.
type clientFlags struct {
	config  node.Config
	timeout lengthOfTime
	json    bool
}

func (f *clientFlags) addTo(cmd *cobra.Command, timeout time.Duration, timeoutUsage string) {
	flags, filter := cmd.Flags(), &f.config.Filter
	f.timeout = lengthOfTime(timeout)
	flags.VarP(&f.timeout, "timeout", "t", timeoutUsage)
	flags.BoolVar(&f.json, "json", false, "print one JSON object a line")
	flags.StringSliceVarP(&filter.Interfaces, "interface", "i", nil, "use only interfaces with this `name` or pattern (repeatable)")
	flags.StringSliceVar(&filter.ExcludeInterfaces, "exclude-interface", nil, "leave out interfaces with this `name` or pattern (repeatable)")
	flags.Var((*prefixList)(&filter.Networks), "network", "use only addresses within this `prefix` (repeatable)")
	flags.Var((*prefixList)(&filter.ExcludeNetworks), "exclude-network", "leave out addresses within this `prefix` (repeatable)")
	flags.BoolVar(&f.config.Embedded, "no-daemon", false, "use an embedded engine even if a daemon is listening")
}

// run opens a node for f, whose context ends at the timeout. Warnings go to messages.
func (f *clientFlags) run(ctx context.Context, messages io.Writer, do func(context.Context, *node.Node) error) error {
	if err := checkInterfaceNames(f.config.Filter); err != nil {
		return wrongCall(err)
	}
	if f.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(f.timeout))
		defer cancel()
	}
	f.config.Logger = slog.New(slog.NewTextHandler(messages, &slog.HandlerOptions{Level: slog.LevelWarn, ReplaceAttr: withoutTime}))
	n, err := node.Open(ctx, f.config)
	if err == nil {
		err = do(ctx, n)
		err = cmp.Or(err, n.Close())
	}
	if errors.Is(err, discovery.ErrInvalid) {
		return wrongCall(err)
	}
	return err
}

func withoutTime(_ []string, attr slog.Attr) slog.Attr {
	if attr.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return attr
}

// checkInterfaceNames catches a misspelt name. A pattern may match nothing yet.
func checkInterfaceNames(filter link.Filter) error {
	if len(filter.Interfaces) == 0 {
		return nil
	}
	findings, err := oslink.Survey(link.Filter{})
	if err != nil {
		return err
	}
	var names []string
	for _, f := range findings {
		names = append(names, f.Name)
	}
	for _, name := range filter.Interfaces {
		if !strings.ContainsAny(name, "*?[") && !slices.Contains(names, name) {
			return fmt.Errorf("there is no interface %q; this host has %s", name, strings.Join(names, ", "))
		}
	}
	return nil
}

// needArguments says what is missing, where cobra would only count. A most of -1 means any number.
func needArguments(least, most int, example string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch wanted := strings.Fields(cmd.Use)[1:]; {
		case len(args) < least:
			return fmt.Errorf("%s is missing, as in: %s", strings.Join(wanted[len(args):least], " "), example)
		case most >= 0 && len(args) > most:
			return fmt.Errorf("%q is one argument too many; quote a name that has spaces, as in: %s", args[most], example)
		}
		return nil
	}
}

// lengthOfTime is a flag that takes 1m30s, or a plain number of seconds.
type lengthOfTime time.Duration

func (d *lengthOfTime) Type() string { return "time" }

func (d *lengthOfTime) String() string {
	if *d == 0 {
		return "0"
	}
	return time.Duration(*d).String()
}

func (d *lengthOfTime) Set(text string) error {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	value, err := time.ParseDuration(text)
	if err != nil || value < 0 {
		return errors.New("give a length of time, such as 5, 500ms or 2m")
	}
	*d = lengthOfTime(value)
	return nil
}

type prefixList []netip.Prefix

func (l *prefixList) Type() string { return "prefix" }

func (l *prefixList) String() string {
	return strings.Trim(fmt.Sprint([]netip.Prefix(*l)), "[]")
}

func (l *prefixList) Set(text string) error {
	for part := range strings.SplitSeq(text, ",") {
		prefix, err := netip.ParsePrefix(part)
		if err != nil {
			return errors.New("give a network, such as 192.0.2.0/24 or 2001:db8::/64")
		}
		*l = append(*l, prefix)
	}
	return nil
}
