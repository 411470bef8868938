package dig

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// printer writes each message whole, as soon as it has come.
type printer struct {
	*Options
	out *bufio.Writer
	err error
	// show is empty under +short and --json, which have no parts.
	show parts
	// said holds the lines of +short, which several responders may repeat.
	said map[string]bool
}

func newPrinter(o *Options, out io.Writer) *printer {
	p := &printer{Options: o, out: bufio.NewWriter(out), said: map[string]bool{}}
	if !o.short && !o.json {
		p.show = o.show
	}
	return p
}

func writeLine(w io.Writer, text string) { fmt.Fprintln(w, safetext.Escape(text)) }

func (p *printer) line(format string, args ...any) { writeLine(p.out, fmt.Sprintf(format, args...)) }

func (p *printer) flush() { p.err = cmp.Or(p.err, p.out.Flush()) }

func (p *printer) comment(text string) {
	if p.show.comments {
		p.line("%s", text)
		p.flush()
	}
}

func (p *printer) banner(servers int) {
	if !p.show.command {
		return
	}
	p.line("")
	p.line("; <<>> hail dig <<>> %s", strings.Join(p.args, " "))
	if p.server != "" {
		p.line("; (%d server%s found)", servers, strings.Repeat("s", min(servers-1, 1)))
	}
	p.line(";; global options: +cmd")
	p.flush()
}

func (p *printer) response(got response) {
	defer p.flush()
	switch {
	case p.json:
		p.writeJSON(got)
		return
	case got.security.Rejected() && !p.show.comments:
		return // nothing here would warn whoever reads the records
	case p.short:
		for _, r := range got.Answers {
			if text := p.data(r); !p.said[text] && (r.Type != wire.TypeRRSIG || p.dnssec || p.question.Type == r.Type) {
				p.said[text] = true
				p.line("%s", text)
			}
		}
		return
	}
	if p.show.comments {
		p.header(got)
	}
	var questions []string
	for _, q := range got.Questions {
		questions = append(questions, ";"+columns(field{0, rrtext.Name(q.Name)}, field{32, q.Class.String()}, field{40, rrtext.Type(q.Type)}))
	}
	additional := slices.DeleteFunc(slices.Clone(got.Additional), isPseudo)
	p.section(p.show.question, "QUESTION SECTION", questions)
	p.section(p.show.answer, "ANSWER SECTION", p.rows(got.Answers))
	p.section(p.show.authority, "AUTHORITY SECTION", p.rows(got.Authority))
	p.section(p.show.additional, "ADDITIONAL SECTION", p.rows(additional))
	p.section(p.show.comments, "TSIG PSEUDOSECTION", p.rows(slices.DeleteFunc(slices.Clone(got.Additional), func(r wire.Record) bool { return r.Type != wire.TypeTSIG })))
	if got.security.Verdict != 0 {
		p.comment(";; DNSSEC: " + verdictText(got.security))
	}
	p.stats(got.Server, got.took, fmt.Sprintf(";; MSG SIZE  rcvd: %d", got.Size))
}

func isPseudo(r wire.Record) bool { return r.Type == wire.TypeOPT || r.Type == wire.TypeTSIG }

func verdictText(result dnssec.Result) string {
	if result.Reason == nil {
		return result.Verdict.String()
	}
	return fmt.Sprintf("%v (%v)", result.Verdict, result.Reason)
}

func flagNames(flags wire.Flags) []string {
	return strings.Fields(strings.ToLower(strings.Join(flags.Names(), " ")))
}

func (p *printer) header(got response) {
	p.line(";; Got answer:")
	p.line(";; ->>HEADER<<- opcode: %v, status: %v, id: %d", got.Flags.Opcode(), got.RCode(), got.ID)
	p.line(";; flags: %s; QUERY: %d, ANSWER: %d, AUTHORITY: %d, ADDITIONAL: %d",
		strings.Join(flagNames(got.Flags), " "), len(got.Questions), len(got.Answers), len(got.Authority), len(got.Additional))
	if got.Flags&(wire.FlagRD|wire.FlagRA) == wire.FlagRD {
		p.line(";; WARNING: recursion requested but not available")
	}
	if got.Server.Protocol == transport.TLS && !p.checkTLS {
		p.line(";; WARNING: the server's certificate was not checked; use +tls-ca")
	}
	p.line("")
	if edns, ok := got.EDNS(); ok {
		p.line(";; OPT PSEUDOSECTION:")
		p.line("; EDNS: version: %d, flags:%s; udp: %d", edns.Version, map[bool]string{true: " do"}[edns.DO], edns.UDPSize)
		for code, value := range edns.Options.All() {
			p.line("; %s", optionText(code, value))
		}
	}
}

func (p *printer) section(shown bool, title string, rows []string) {
	if !shown || len(rows) == 0 {
		return
	}
	p.comment(";; " + title + ":")
	for _, row := range rows {
		fmt.Fprintln(p.out, row) // rrtext writes only printable ASCII, and the tabs must stay
	}
	p.comment("")
}

func (p *printer) transferred(got response) {
	defer p.flush()
	if p.json {
		p.writeJSON(got)
		return
	}
	for _, r := range got.Answers {
		if p.short {
			p.line("%s", p.data(r))
		} else if p.show.answer {
			fmt.Fprintln(p.out, p.row(r))
		}
	}
}

func (p *printer) stats(server transport.Server, took time.Duration, size string) {
	if p.show.stats {
		p.line(";; Query time: %d msec", took.Milliseconds())
		p.line(";; SERVER: %s(%s) (%s)", hashed(server.Addr), cmp.Or(p.server, server.Addr.Addr().String()), strings.ToUpper(server.Protocol.String()))
		p.line(";; WHEN: %s", time.Now().Format("Mon Jan 02 15:04:05 MST 2006"))
		p.line("%s", size)
		p.line("")
		p.flush()
	}
}

func hashed(addr netip.AddrPort) string { return fmt.Sprintf("%v#%d", addr.Addr(), addr.Port()) }
