package wire

import (
	"errors"
	"iter"
	"strings"
)

const (
	// MaxLabel is the most bytes in one label. RFC 1035 §2.3.4.
	MaxLabel = 63
	// MaxName is the most bytes in a name, not counting the final zero.
	// RFC 6762 appendix C. Unicast DNS allows one byte fewer.
	MaxName = 255
)

// Faults in a name.
var (
	ErrEmptyLabel  = errors.New("empty label")
	ErrLongLabel   = errors.New("label longer than 63 bytes")
	ErrLongName    = errors.New("name longer than 255 bytes")
	ErrBadEscape   = errors.New(`bad escape: write \., \\ or \DDD up to 255`)
	errNameOverrun = errors.New("name runs past the end of its data")
)

// Name is an absolute domain name. The zero Name is the root.
//
// A Name keeps the letter case it was given, and == compares that too. Use
// [Name.Equal] or [Name.Key] to compare as DNS does.
type Name struct {
	labels string // each with its length byte, without the final zero
}

// NewName joins raw labels, the leftmost first.
func NewName(labels ...string) (Name, error) {
	return Name{}.Prepend(labels...)
}

// Prepend returns n with raw labels before it, the leftmost first.
func (n Name) Prepend(labels ...string) (Name, error) {
	joined := make([]byte, 0, MaxName)
	for _, label := range labels {
		switch {
		case label == "":
			return Name{}, ErrEmptyLabel
		case len(label) > MaxLabel:
			return Name{}, ErrLongLabel
		}
		joined = append(append(joined, byte(len(label))), label...)
	}
	if len(joined)+len(n.labels) > MaxName {
		return Name{}, ErrLongName
	}
	return Name{string(joined) + n.labels}, nil
}

// Join returns the labels of n followed by those of parent.
func (n Name) Join(parent Name) (Name, error) {
	if len(n.labels)+len(parent.labels) > MaxName {
		return Name{}, ErrLongName
	}
	return Name{n.labels + parent.labels}, nil
}

// IsRoot reports whether n has no labels.
func (n Name) IsRoot() bool { return n.labels == "" }

// Size is the length of n in a packet when it is not compressed.
func (n Name) Size() int { return len(n.labels) + 1 }

// Cut returns the leftmost label and the name that is left without it. The
// root gives "" and itself.
func (n Name) Cut() (label string, parent Name) {
	if n.IsRoot() {
		return "", n
	}
	end := 1 + int(n.labels[0])
	return n.labels[1:end], Name{n.labels[end:]}
}

// Parent returns n without its leftmost label.
func (n Name) Parent() Name {
	_, parent := n.Cut()
	return parent
}

// Labels yields the raw labels from left to right.
func (n Name) Labels() iter.Seq[string] {
	return func(yield func(string) bool) {
		for label, rest := n.Cut(); label != "" && yield(label); {
			label, rest = rest.Cut()
		}
	}
}

// LabelCount is the number of labels in n.
func (n Name) LabelCount() int {
	count := 0
	for ; !n.IsRoot(); n = n.Parent() {
		count++
	}
	return count
}

// Equal compares names, folding ASCII letters only. RFC 6762 §16.
func (n Name) Equal(other Name) bool { return EqualFold(n.labels, other.labels) }

// Within reports whether n is ancestor or lies below it. Only whole labels match.
func (n Name) Within(ancestor Name) bool {
	for len(n.labels) > len(ancestor.labels) {
		n = n.Parent()
	}
	return n.Equal(ancestor)
}

// Clone returns a copy that shares no memory with a [Parser].
func (n Name) Clone() Name { return Name{strings.Clone(n.labels)} }

// AppendWire appends n uncompressed, with its final zero.
func (n Name) AppendWire(b []byte) []byte { return append(append(b, n.labels...), 0) }

// CutName reads one uncompressed name from the start of data and returns what follows it.
func CutName(data Data) (name Name, rest Data, err error) {
	for at := 0; at < len(data); at += 1 + int(data[at]) {
		switch {
		case at > MaxName:
			return Name{}, "", ErrLongName
		case data[at] == 0:
			return Name{string(data[:at])}, data[at+1:], nil
		case data[at] > MaxLabel:
			return Name{}, "", ErrLongLabel
		}
	}
	return Name{}, "", errNameOverrun
}
