package dig

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

type field struct {
	column int
	text   string
}

// columns tabs to each field's column, and leaves one space where that has been passed.
func columns(fields ...field) string {
	const tab = 8
	line, at := []byte(fields[0].text), len(fields[0].text)
	for _, f := range fields[1:] {
		to := max(f.column, at+1)
		if tabs := to/tab - at/tab; tabs > 0 {
			line, at = append(line, strings.Repeat("\t", tabs)...), to/tab*tab
		}
		line, at = append(append(line, strings.Repeat(" ", to-at)...), f.text...), to+len(f.text)
	}
	return string(line)
}

func (p *printer) rows(records []wire.Record) (rows []string) {
	for _, r := range records {
		rows = append(rows, p.row(r))
	}
	return rows
}

func (p *printer) row(r wire.Record) string {
	return columns(field{0, rrtext.Name(r.Name)}, field{24, strconv.FormatUint(uint64(r.TTL), 10)},
		field{32, r.Class.String()}, field{40, rrtext.Type(r.Type)}, field{48, p.data(r)})
}

// endsInDigest says, of the types whose last field is long, whether that is in hex rather than base64.
var endsInDigest = map[wire.Type]bool{
	wire.TypeDS: true, wire.Type(dns.TypeCDS): true, wire.TypeSSHFP: true, wire.TypeTLSA: true, wire.Type(dns.TypeZONEMD): true,
	wire.TypeRRSIG: false, wire.TypeDNSKEY: false, wire.Type(dns.TypeCDNSKEY): false, wire.TypeKEY: false,
}

func (p *printer) data(r wire.Record) string {
	if s, ok := tsig.ParseSignature(r.Data); ok && r.Type == wire.TypeTSIG {
		return fmt.Sprintf("%s %d %d %d %s %d %s %d ", rrtext.Name(s.Algorithm), s.Time, s.Fudge, len(s.MAC),
			base64.StdEncoding.EncodeToString([]byte(s.MAC)), s.OriginalID, dns.RcodeToString[int(s.Error)], len(s.Other))
	}
	text := rrtext.Data(r)
	isHex, isLong := endsInDigest[r.Type]
	if !isLong && !strings.HasPrefix(text, `\# `) {
		return text
	}
	const width = 56
	at := strings.LastIndexByte(text, ' ') + 1
	last := text[at:]
	if isHex {
		last = strings.ToUpper(last)
	}
	if p.split && !p.json {
		var pieces []string
		for piece := range slices.Chunk([]byte(last), width) {
			pieces = append(pieces, string(piece))
		}
		last = strings.Join(pieces, " ")
	}
	return text[:at] + last
}

func optionText(code wire.OptionCode, value wire.Data) string {
	timeout, hasTimeout := transport.KeepaliveTimeout(value)
	switch {
	case code == wire.OptionKeepalive && hasTimeout:
		return fmt.Sprintf("TCP KEEPALIVE: %.1f secs", timeout.Seconds())
	case code == wire.OptionPadding:
		return fmt.Sprintf("PAD: (%d bytes)", len(value))
	case code == wire.OptionCookie:
		return fmt.Sprintf("COOKIE: %x", string(value))
	case code == wire.OptionExtendedError && len(value) >= 2:
		text := fmt.Sprintf("EDE: %d", value.Uint16(0))
		if name := dns.ExtendedErrorCodeToString[value.Uint16(0)]; name != "" {
			text += " (" + name + ")"
		}
		if len(value) > 2 {
			text += ": (" + string(value[2:]) + ")"
		}
		return text
	}
	return fmt.Sprintf("OPT=%d: % x", code, string(value))
}
