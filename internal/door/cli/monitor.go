package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/multicast/capture"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/monitor"
	"github.com/hail/hail/internal/safetext"
)

// monitoring is one run of hail monitor.
type monitoring struct {
	names, types, senders []string
	filter                monitor.Filter
	interfaces            link.Filter
	read, write           string
	count                 uint
	timeout               lengthOfTime
	json, onlySummary     bool

	summary monitor.Summary
}

func monitorCommand() *cobra.Command {
	var m monitoring
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Show the Multicast DNS packets on the link, or in a capture file",
		Long: "Show each Multicast DNS packet until stopped, and then who sent most and who sent malformed ones.\n" +
			"It sends no query and needs no daemon. Without root it sees multicast only.",
		Example: "  hail monitor\n  hail monitor --name \"Office Printer\"\n  hail monitor --type ipp --from 192.0.2.7\n" +
			"  hail monitor --summary --timeout 1m --write link.pcapng\n  hail monitor --read link.pcapng --malformed",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%q needs a flag before it: --name, --type, --from or --read", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := m.check(cmd); err != nil {
				return wrongCall(err)
			}
			return m.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&m.names, "name", nil, "only packets about this `name`, or these labels of one; * is any text (repeatable)")
	flags.StringSliceVar(&m.types, "type", nil, "only packets about this `type` of service or of record, such as ipp or AAAA (repeatable)")
	flags.StringSliceVar(&m.senders, "from", nil, "only packets from this `address` or network (repeatable)")
	flags.BoolVar(&m.filter.OnlyMalformed, "malformed", false, "only malformed packets")
	flags.StringSliceVarP(&m.interfaces.Interfaces, "interface", "i", nil, "only interfaces with this `name` or pattern (repeatable)")
	flags.StringSliceVar(&m.interfaces.ExcludeInterfaces, "exclude-interface", nil, "leave out interfaces with this `name` or pattern (repeatable)")
	flags.StringVarP(&m.read, "read", "r", "", "read this pcap or pcapng `file` rather than the link; - is standard input")
	flags.StringVarP(&m.write, "write", "w", "", "save the packets in this `file`, as pcapng if it ends so and else as pcap; - is standard output")
	flags.UintVarP(&m.count, "count", "c", 0, "stop after this `number` of packets")
	flags.VarP(&m.timeout, "timeout", "t", "stop after this long; the status is 1 if no packet was seen")
	flags.BoolVar(&m.onlySummary, "summary", false, "print only the summary")
	flags.BoolVar(&m.json, "json", false, "print one JSON object a line")
	return cmd
}

func (m *monitoring) check(cmd *cobra.Command) error {
	faults := []error{m.interfaces.Check()}
	// A script's unset variable must not pass for no file or no filter.
	for _, name := range []string{"read", "write", "type", "from"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == flag.DefValue {
			faults = append(faults, fmt.Errorf("--%s is empty", name))
		}
	}
	for _, text := range m.names {
		faults = append(faults, m.filter.AddName(safetext.Raw(text)))
	}
	for _, text := range m.types {
		faults = append(faults, m.filter.AddType(text))
	}
	for _, text := range m.senders {
		faults = append(faults, m.filter.AddSender(text))
	}
	if m.read == "" {
		faults = append(faults, checkInterfaceNames(m.interfaces))
	}
	return errors.Join(faults...)
}

func (m *monitoring) run(cmd *cobra.Command) error {
	ctx, out, messages := cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr()
	if m.write == "-" && terminalSize(out) != nil {
		return wrongCall(errors.New("a capture is not written to a terminal; name a file, or pipe it on"))
	}
	if m.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(m.timeout))
		defer cancel()
	}
	source, err := m.open(ctx, cmd.InOrStdin(), messages)
	if err != nil {
		return err
	}
	defer source.close()
	file := &captureFile{name: m.write, stdout: out}
	if m.write == "-" {
		out, m.onlySummary = messages, true
	}
	if m.read == "" { // a fault should show now, and not when the first packet comes
		if err := file.start(); err != nil {
			return err
		}
		fmt.Fprintln(messages, source.greeting)
	}

	err = m.show(source.packets, file, out)
	if err == nil {
		err = file.start() // even an empty capture is one
	}
	if m.summary.Packets > 0 || err == nil {
		err = cmp.Or(err, printSummary(out, &m.summary, source.dropped(), m.json))
	}
	if err = cmp.Or(err, file.close()); err == nil && m.summary.Packets == 0 && !errors.Is(ctx.Err(), context.Canceled) {
		return errReported // as the summary has said
	}
	return err
}

func (m *monitoring) show(packets iter.Seq2[capture.Packet, error], file *captureFile, out io.Writer) error {
	for p, err := range packets {
		if err != nil {
			return err
		}
		if p.Interface != "" && !m.interfaces.AllowsInterface(p.Interface) {
			continue
		}
		message := monitor.Decode(p)
		if !m.filter.Match(message) {
			continue
		}
		m.summary.Add(message)
		if err = file.write(p); err == nil && !m.onlySummary {
			err = printMessage(out, message, m.json)
		}
		if err != nil || m.summary.Packets == int64(m.count) {
			return err
		}
	}
	return nil
}

// packetSource is the link or a file.
type packetSource struct {
	packets  iter.Seq2[capture.Packet, error]
	greeting string
	dropped  func() uint64
	close    func()
}

func (m *monitoring) open(ctx context.Context, stdin io.Reader, messages io.Writer) (packetSource, error) {
	if m.read != "" {
		return m.openFile(ctx, stdin)
	}
	listener, err := capture.Listen(m.interfaces, func(err error) { fmt.Fprintln(messages, safetext.Escape("hail: "+err.Error())) })
	if errors.Is(err, capture.ErrNoInterface) {
		err = fmt.Errorf("%w; hail doctor says why", err)
	}
	if err != nil {
		return packetSource{}, err
	}
	hears := "multicast only; on Linux, root sees unicast too"
	if listener.HearsUnicast() {
		hears = "multicast, and this host's unicast"
	}
	greeting := safetext.Escape(fmt.Sprintf("Listening on %s (%s).", strings.Join(listener.Interfaces(), ", "), hears))
	return packetSource{listener.Packets(ctx), greeting, listener.Dropped, listener.Close}, nil
}

func (m *monitoring) openFile(ctx context.Context, input io.Reader) (packetSource, error) {
	name, closeFile := "standard input", func() {}
	if m.read != "-" {
		file, err := os.Open(m.read)
		if err != nil {
			return packetSource{}, err
		}
		name, input, closeFile = m.read, file, func() { file.Close() }
	}
	if m.wouldOverwrite(input) {
		closeFile()
		return packetSource{}, wrongCall(fmt.Errorf("%s cannot be both read and written", m.write))
	}
	// A pipe may stay silent, and reading one cannot be interrupted.
	piped, feed := io.Pipe()
	go func() {
		_, err := io.Copy(feed, input)
		feed.CloseWithError(err)
	}()
	stop := context.AfterFunc(ctx, func() { piped.Close() })
	packets := func(yield func(capture.Packet, error) bool) {
		for p, err := range capture.Read(piped) {
			if err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
			if ctx.Err() != nil || !yield(p, err) {
				return
			}
		}
	}
	return packetSource{packets: packets, dropped: func() uint64 { return 0 }, close: func() {
		stop()
		piped.Close()
		closeFile()
	}}, nil
}

func (m *monitoring) wouldOverwrite(input io.Reader) bool {
	file, isFile := input.(*os.File)
	if !isFile || m.write == "-" {
		return false
	}
	read, readErr := file.Stat()
	written, writtenErr := os.Stat(m.write)
	return readErr == nil && writtenErr == nil && os.SameFile(read, written)
}

// captureFile is where packets are saved, if it has a name. It is made when it is first needed.
type captureFile struct {
	name   string
	stdout io.Writer
	file   *os.File
	writer *capture.Writer
}

func (f *captureFile) start() (err error) {
	if f.name == "" || f.writer != nil {
		return nil
	}
	to, format := f.stdout, capture.Pcap
	if strings.EqualFold(filepath.Ext(f.name), ".pcapng") {
		format = capture.Pcapng
	}
	if f.name != "-" {
		if f.file, err = os.Create(f.name); err != nil {
			return err
		}
		to = f.file
	}
	f.writer, err = capture.NewWriter(to, format)
	return err
}

func (f *captureFile) write(p capture.Packet) error {
	if err := f.start(); err != nil || f.writer == nil {
		return err
	}
	return f.writer.Write(p)
}

func (f *captureFile) close() error {
	if f.file == nil {
		return nil
	}
	return f.file.Close()
}
