package ipc

import "github.com/hail/hail/internal/unicast/dnssec"

// The flags that ask for DNSSEC.
const (
	FlagValidate         Flags = 0x200000
	FlagValidateOptional Flags = 0x800000
)

var verdictBits = [...]Flags{dnssec.Secure: 0x10, dnssec.Insecure: 0x20, dnssec.Bogus: 0x40, dnssec.Indeterminate: 0x80}

// VerdictFlags returns the flags that carry a verdict in a reply.
func VerdictFlags(v dnssec.Verdict) Flags { return (FlagValidate | verdictBits[v]).If(v != 0) }

// Verdict returns the verdict in a reply's flags, if there is one.
func (f Flags) Verdict() dnssec.Verdict {
	for v := dnssec.Bogus; v > 0 && f.Has(FlagValidate); v-- {
		if f.Has(verdictBits[v]) {
			return v
		}
	}
	return 0
}
