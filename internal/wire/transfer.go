package wire

// Transfer finds the last message of a reply, which for AXFR and IXFR may have many.
type Transfer struct {
	asked   Type
	opening Record // the zone's SOA
	records int
	repeats int // how often the opening record has yet to come again
}

// WatchTransfer prepares for the reply to a query.
func WatchTransfer(query *Message) *Transfer {
	t := &Transfer{repeats: 1}
	if len(query.Questions) == 1 {
		t.asked = query.Questions[0].Type
	}
	return t
}

// Ends takes the reply's messages in order, and reports whether m is the last.
func (t *Transfer) Ends(m *Message) bool {
	if t.asked != TypeAXFR && t.asked != TypeIXFR || m.RCode() != RCodeNoError {
		return true
	}
	for _, r := range m.Answers {
		switch t.records++; {
		case t.records == 1:
			t.opening = r.Clone()
		case r.Same(t.opening):
			t.repeats--
		case t.records == 2 && t.asked == TypeIXFR && r.Type == TypeSOA:
			t.repeats++ // the new SOA also heads the last list of additions. RFC 1995 §4.
		}
	}
	upToDate := t.asked == TypeIXFR && t.records == 1 // RFC 1995 §2
	return t.opening.Type != TypeSOA || t.repeats <= 0 || upToDate
}
