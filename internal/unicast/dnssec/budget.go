package dnssec

import "fmt"

// The work allowed for one reply, its chain of trust included. Without bounds,
// colliding key tags (CVE-2023-50387) or deep NSEC3 proofs (CVE-2023-50868)
// would let one zone take minutes of processor time.
const (
	maxQueries    = 64 // a name under ip6.arpa has 34 labels, each of which may be a cut
	maxSignatures = 160
	maxFailures   = 16 // signatures and digests that turn out wrong
	maxHashes     = 160
)

// budget counts the work done on one reply.
type budget struct {
	queries, signatures, failures, hashes int
	// exceeded is set for good once any bound is passed.
	exceeded error
}

// spend counts one piece of work, and reports whether it may be done.
func (b *budget) spend(count *int, limit int, what string) bool {
	if *count++; *count > limit && b.exceeded == nil {
		b.exceeded = fmt.Errorf("validation needs more than %d %s", limit, what)
	}
	return b.exceeded == nil
}

func (b *budget) query() bool     { return b.spend(&b.queries, maxQueries, "queries") }
func (b *budget) signature() bool { return b.spend(&b.signatures, maxSignatures, "signature checks") }
func (b *budget) failure() bool   { return b.spend(&b.failures, maxFailures, "failed checks") }
func (b *budget) hash() bool      { return b.spend(&b.hashes, maxHashes, "NSEC3 hashes") }
