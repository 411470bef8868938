package discovery

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// stepwiseRenames is how many names are tried in order. After that the
	// number jumps, or a crowd would need one round for each of its members.
	stepwiseRenames = 8
	// complainAfter is how long a search for a name goes on before it is an error. RFC 6762 §9.
	complainAfter = time.Minute
)

// Memory keeps the names that were won after a conflict, for the next start. RFC 6762 §9.
type Memory interface {
	// Recall returns the label to try in place of wanted's first, or "".
	Recall(wanted wire.Name) string
	// Remember notes the label that was won, which may be wanted's own again.
	Remember(wanted wire.Name, label string)
}

// numbering is how a number is added to a name.
type numbering struct{ before, after string }

var (
	hostNumbering     = &numbering{"-", ""}
	instanceNumbering = &numbering{" (", ")"}
)

// next adds step to the number at the end of label, which is 1 if there is none.
func (n numbering) next(label string, step int) string {
	stem, number := label, 1
	if rest, ok := strings.CutSuffix(label, n.after); ok {
		if at := strings.LastIndex(rest, n.before); at > 0 {
			digits := rest[at+len(n.before):]
			if value, err := strconv.ParseUint(digits, 10, 24); err == nil && digits[0] != '0' {
				stem, number = rest[:at], int(value)
			}
		}
	}
	suffix := n.before + strconv.Itoa(number+step) + n.after
	return Truncate(stem, wire.MaxLabel-len(suffix)) + suffix
}

// search is the hunt for a free name, from the first probe until one is won.
type search struct {
	stack     *Stack
	numbering *numbering
	// wanted is the name that was asked for.
	wanted wire.Name
	// label stands in for wanted's first label.
	label    string
	attempts int
	// contested is set if the label is one to remember: a local clash says nothing about the next start.
	contested bool
	overdue   *schedule.Timer // nil once the search is over
}

func (s *Stack) newSearch(wanted wire.Name, n *numbering, recall bool) *search {
	label, _ := wanted.Cut()
	h := &search{stack: s, numbering: n, wanted: wanted, label: label}
	if recall && s.memory != nil {
		if earlier := s.memory.Recall(wanted); earlier != "" {
			h.label, h.contested = earlier, true
		}
	}
	return h
}

func (h *search) begin() {
	if h.attempts > 0 {
		return
	}
	if h.overdue == nil {
		h.overdue = &schedule.Timer{Func: h.complain}
	}
	h.stack.loop.After(h.overdue, complainAfter)
}

func (h *search) complain() {
	h.stack.log.Error("no free name after a minute of probing; still trying", "wanted", h.wanted.String(), "attempts", h.attempts+1)
}

func (h *search) end() {
	if h.attempts = 0; h.overdue != nil {
		h.stack.loop.Cancel(h.overdue)
		h.overdue = nil
	}
}

func (h *search) won() {
	h.end()
	if h.stack.memory != nil && (h.contested || !h.renamed()) {
		h.stack.memory.Remember(h.wanted, h.label)
	}
}

func (h *search) renamed() bool {
	first, _ := h.wanted.Cut()
	return h.label != first
}

// lost moves on to the next label, and notes that among losses.
func (h *search) lost(c *mdns.Conflict, losses *[]Loss) {
	if h.overdue == nil || h.overdue.When() == schedule.Never {
		h.begin()
	}
	h.attempts++
	h.contested = h.contested || c.From.IsValid()
	h.label = h.numbering.next(h.label, renameStep(h.attempts, h.stack.rng))
	h.stack.noteLoss(losses, c, h.label)
	h.stack.logConflict("name is in use; renaming", c, "next", h.label)
}

func renameStep(attempts int, rng *rand.Rand) int {
	if attempts <= stepwiseRenames {
		return 1
	}
	return 1 + rng.IntN(min(100*(attempts-stepwiseRenames), 10_000))
}
