// Package dnssec validates DNS replies. RFC 4033 to 4035, 5155, 6840.
//
// It does no I/O of its own: it asks for keys through a function that it is
// given, and spends a bounded amount of work on each reply.
package dnssec

import (
	"errors"
	"fmt"
)

// Verdict is how far a reply can be trusted. RFC 4035 §4.3.
type Verdict uint8

// The verdicts, from best to worst. The zero Verdict means that none was asked for.
const (
	// Secure data is signed, with an unbroken chain from a trust anchor.
	Secure Verdict = 1 + iota
	// Insecure data is proven to lie in an unsigned zone.
	Insecure
	// Indeterminate data has no trust anchor above it, or could not be checked.
	Indeterminate
	// Bogus data should have validated, and did not.
	Bogus
)

func (v Verdict) String() string {
	if v > Bogus {
		v = 0
	}
	return [...]string{"unchecked", "secure", "insecure", "indeterminate", "bogus"}[v]
}

// Result is a verdict and, unless that is Secure, the reason for it.
type Result struct {
	Verdict Verdict
	Reason  error
}

// errUnchecked marks data that may well be signed, but whose check could not be finished.
var errUnchecked = errors.New("cannot validate")

// Rejected reports whether a validating resolver withholds the data. Besides
// bogus data that is any whose keys were out of reach, since an attacker can arrange that.
func (r Result) Rejected() bool { return r.Verdict == Bogus || errors.Is(r.Reason, errUnchecked) }

// Worst returns the result that stands for both.
func (r Result) Worst(other Result) Result {
	if other.Verdict > r.Verdict || other.Rejected() && !r.Rejected() {
		return other
	}
	return r
}

var secure = Result{Verdict: Secure}

func insecure(format string, args ...any) Result {
	return Result{Insecure, fmt.Errorf(format, args...)}
}

func bogus(format string, args ...any) Result { return Result{Bogus, fmt.Errorf(format, args...)} }

func unchecked(cause error) Result {
	return Result{Indeterminate, fmt.Errorf("%w: %w", errUnchecked, cause)}
}
