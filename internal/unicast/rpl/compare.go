package rpl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// Mismatch is one part of a message that is not as an entry expects.
type Mismatch struct {
	Part             string
	Expected, Actual []string // lines of text
}

type comparison struct {
	*Entry
	mismatches []Mismatch
}

func (c *comparison) expect(ok bool, part string, expected, actual string) {
	if !ok {
		c.mismatches = append(c.mismatches, Mismatch{part, []string{expected}, []string{actual}})
	}
}

// Compare checks the parts that MATCH names in the reply to a query. A zone
// transfer's reply may be several messages, whose records are pooled.
func (e *Entry) Compare(query *wire.Message, reply ...*wire.Message) []Mismatch {
	c := comparison{Entry: e}
	var pooled wire.Message
	for i, m := range reply {
		if len(c.mismatches) == 0 { // or a long transfer would repeat each one
			c.header(m)
			c.options(query, m)
			if i == 0 || len(m.Questions) > 0 { // RFC 5936 §2.2.2
				c.question(m)
			}
		}
		pooled.Answers = append(pooled.Answers, m.Answers...)
		pooled.Authority = append(pooled.Authority, m.Authority...)
		m := *m
		m.RemoveEDNS()
		pooled.Additional = append(pooled.Additional, m.Additional...)
	}
	if e.Match.Has(MatchAnswer | MatchAnyAnswer | MatchExtraPackets) {
		c.answer(query, pooled.Answers)
	}
	if e.Match.Has(MatchAuthority) {
		c.records("authority", e.Authority, pooled.Authority)
	}
	if e.Match.Has(MatchAdditional) {
		c.records("additional", e.Additional, pooled.Additional)
	}
	return c.mismatches
}

func (c *comparison) header(m *wire.Message) {
	if c.Match.Has(MatchOpcode) {
		c.expect(m.Flags.Opcode() == c.Opcode, "opcode", c.Opcode.String(), m.Flags.Opcode().String())
	}
	if c.Match.Has(MatchRCode) && c.HasRCode {
		c.expect(m.RCode() == c.RCode, "rcode", c.RCode.String(), m.RCode().String())
	}
	flags := m.Flags.Names()
	if c.Match.Has(MatchFlags) {
		c.expect(slices.Equal(flags, c.Flags.Names()), "flags", strings.Join(c.Flags.Names(), " "), strings.Join(flags, " "))
	}
	if edns, _ := m.EDNS(); edns.DO {
		flags = append(flags, "DO")
	}
	for _, bit := range []string{"AD", "CD", "DO", "RD"} {
		if c.Match.Has(matchWords[bit]) {
			c.expect(slices.Contains(flags, bit), bit+" bit", "set", "clear")
		}
	}
}

func (c *comparison) question(m *wire.Message) {
	same := func(want, got wire.Question) bool {
		return (!c.Match.Has(MatchQName) || got.Name.Equal(want.Name)) &&
			(!c.Match.Has(MatchSubdomain) || got.Name.Within(want.Name)) &&
			(!c.Match.Has(MatchQType) || got.Type == want.Type)
	}
	if c.Match.Has(MatchQName|MatchQType|MatchSubdomain) && !slices.EqualFunc(c.Questions, m.Questions, same) {
		c.mismatches = append(c.mismatches, Mismatch{"question", lines(c.Questions, rrtext.Question), lines(m.Questions, rrtext.Question)})
	}
}

func (c *comparison) options(query, m *wire.Message) {
	edns, hasOPT := m.EDNS()
	actual := "no OPT record"
	if hasOPT {
		actual = fmt.Sprintf("% x", string(edns.Options))
	}
	if c.Match.Has(MatchEDNSData) {
		c.expect(hasOPT && edns.Options == c.Options, "EDNS data", fmt.Sprintf("% x", string(c.Options)), actual)
	}
	if c.Match.Has(MatchServerCookie) {
		// Only the server can say whether its own part is valid. RFC 7873 §4.
		const clientPart, shortest, longest = 8, 16, 40
		asked, _ := query.EDNS()
		sent, _ := asked.Options.Find(wire.OptionCookie)
		got, _ := edns.Options.Find(wire.OptionCookie)
		ok := len(sent) >= clientPart && len(got) >= shortest && len(got) <= longest && got[:clientPart] == sent[:clientPart]
		c.expect(ok, "cookie", "the client's 8 bytes and a server cookie", actual)
	}
}

func (c *comparison) answer(query *wire.Message, got []wire.Record) {
	if !c.Match.Has(MatchAnyAnswer) {
		c.records("answer", slices.Concat(c.Answers...), got)
	} else if !slices.ContainsFunc(c.Answers, func(want []wire.Record) bool { return c.sameRecords(want, got) }) {
		var choices []string
		for _, want := range c.Answers {
			choices = append(append(choices, "or"), lines(want, rrtext.Line)...)
		}
		c.mismatches = append(c.mismatches, Mismatch{"answer", choices[1:], lines(got, rrtext.Line)})
	}
	if len(query.Questions) == 1 && query.Questions[0].Type == wire.TypeAXFR && len(got) > 0 { // RFC 5936 §2.2
		first, last := got[0], got[len(got)-1]
		c.expect(first.Type == wire.TypeSOA && first.Same(last), "transfer", "the SOA first and last",
			fmt.Sprintf("%v first and %v last", first.Type, last.Type))
	}
}

func (c *comparison) records(section string, want, got []wire.Record) {
	if c.sameRecords(want, got) {
		return
	}
	const screenful = 20
	if len(want)+len(got) > screenful {
		section += ", without the records that agree"
		want, got = c.without(want, got), c.without(got, want)
	}
	c.mismatches = append(c.mismatches, Mismatch{section, lines(want, rrtext.Line), lines(got, rrtext.Line)})
}

func (c *comparison) sameRecords(a, b []wire.Record) bool {
	return len(a) == len(b) && len(c.without(a, b)) == 0
}

// without returns what is left of a when each record of b has cancelled one.
func (c *comparison) without(a, b []wire.Record) (left []wire.Record) {
	type key struct {
		wire.Identity
		ttl uint32
	}
	keyOf := func(r wire.Record) key {
		if !c.Match.Has(MatchTTL) {
			r.TTL = 0
		}
		return key{r.Identity(), r.TTL}
	}
	counts := map[key]int{}
	for _, r := range b {
		counts[keyOf(r)]++
	}
	for _, r := range a {
		if counts[keyOf(r)]--; counts[keyOf(r)] < 0 {
			left = append(left, r)
		}
	}
	return left
}

func lines[T any](items []T, write func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = write(item)
	}
	return texts
}
