//go:build !race

package discovery_test

import "testing"

// This takes minutes under the race detector, which has the same run with twenty hosts.
func TestTwoHundredHostsThatWantOneName(t *testing.T) { crowd(t, 1, 200) }
