package cli

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/monitor"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// listedSenders is how many senders each table of the summary has. JSON has them all.
const listedSenders = 10

// printMessage writes a packet in one call: a line about it, and one for each thing in it.
func printMessage(w io.Writer, m *monitor.Message, asJSON bool) error {
	if asJSON {
		return printJSONLine(w, newPacketJSON(m))
	}
	var text strings.Builder
	plainSpaces := strings.NewReplacer(`\\`, `\\`, `\032`, `\ `) // which means the same, and is easier to read
	line := func(label string, words ...string) {
		words = slices.DeleteFunc(words, func(word string) bool { return word == "" })
		fmt.Fprintln(&text, label+safetext.Escape(plainSpaces.Replace(strings.Join(words, " "))))
	}
	entry := func(label string, words ...string) { line(fmt.Sprintf("  %-11s", label), words...) }

	line("", m.Time.Format("15:04:05.000"), m.Interface, peerText(m.Source), ">", peerText(m.Destination), m.Kind.String()+",", counted(m.Size(), "byte"))
	for _, q := range m.Questions {
		entry("question", q.Name.String(), classText(q.Class), rrtext.Type(q.Type), textIf(q.UnicastResponse, "(unicast reply)"))
	}
	for section, r := range m.Records() {
		label := [...]string{wire.Answer: "answer", wire.Authority: "authority", wire.Additional: "additional"}[section]
		if m.Kind == monitor.Query && section == wire.Answer {
			label = "known"
		}
		if r.Type == wire.TypeOPT { // its class and TTL are neither
			entry(label, "OPT", dataText(*r))
		} else {
			entry(label, r.Name.String(), fmt.Sprint(r.TTL), classText(r.Class), rrtext.Type(r.Type), dataText(*r), textIf(r.CacheFlush, "(flush)"))
		}
	}
	for _, note := range m.Notes {
		entry("note", note)
	}
	if m.Fault != nil {
		entry("MALFORMED", m.Fault.Error())
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func textIf(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

func classText(class wire.Class) string { return textIf(class != wire.ClassIN, class.String()) }

// peerText leaves out the usual port.
func peerText(peer netip.AddrPort) string {
	if peer.Port() == link.Port {
		return peer.Addr().String()
	}
	return peer.String()
}

// dataText keeps the names of services readable, and leaves the rarer types to the zone-file printer.
func dataText(r wire.Record) string {
	if text := r.DataText(); !strings.HasPrefix(text, `\# `) || r.Type.IsMeta() || r.Class != wire.ClassIN {
		return text
	}
	return rrtext.Data(r)
}

func printSummary(w io.Writer, s *monitor.Summary, dropped uint64, asJSON bool) error {
	if asJSON {
		return printJSONLine(w, newSummaryJSON(s, dropped))
	}
	if s.Packets == 0 {
		_, err := fmt.Fprintln(w, "No packets.")
		return err
	}
	senders, table := s.Senders(), tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%s and %s from %s in %v; %d malformed.\n", counted(s.Packets, "packet"), counted(s.Bytes, "byte"),
		counted(len(senders), "sender"), s.Last.Sub(s.First).Round(100*time.Millisecond), s.Malformed)
	if s.Unlisted.Packets > 0 {
		fmt.Fprintf(table, "%s came from yet more senders, which were not told apart.\n", counted(s.Unlisted.Packets, "packet"))
	}
	if dropped > 0 {
		fmt.Fprintf(table, "%d more came too fast, and were dropped.\n", dropped)
	}
	printSenders(table, "PACKETS\tBYTES\tQUERIES\tRESPONSES\tSENDER", senders, func(s *monitor.Sender) string {
		return fmt.Sprintf("%d\t%d\t%d\t%d\t%s", s.Packets, s.Bytes, s.Queries, s.Responses, senderText(s))
	})
	printSenders(table, "MALFORMED\tSENDER\tLAST FAULT", s.Offenders(), func(s *monitor.Sender) string {
		return fmt.Sprintf("%d\t%s\t%v", s.Malformed, senderText(s), s.Fault)
	})
	return table.Flush()
}

func printSenders(table io.Writer, heading string, senders []*monitor.Sender, row func(*monitor.Sender) string) {
	if len(senders) > 0 {
		fmt.Fprintln(table, "\n"+heading)
	}
	for _, sender := range senders[:min(len(senders), listedSenders)] {
		fmt.Fprintln(table, row(sender))
	}
	if rest := len(senders) - listedSenders; rest > 0 {
		fmt.Fprintf(table, "and %d more, which --json lists\n", rest)
	}
}

func senderText(s *monitor.Sender) string {
	host := textIf(!s.Host.IsRoot(), " ("+strings.TrimSuffix(s.Host.String(), ".")+")")
	return safetext.Escape(s.Address.String() + textIf(s.Interface != "", " on "+s.Interface) + host)
}
