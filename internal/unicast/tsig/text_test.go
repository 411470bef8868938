package tsig_test

import (
	"testing"

	"github.com/hail/hail/internal/unicast/tsig"
)

func FuzzParseKey(f *testing.F) {
	f.Add("HMAC-SHA1:k:c2VjcmV0")
	f.Add("k:c2VjcmV0")
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := tsig.ParseKey(text); err == nil && (len(key.Secret) == 0 || tsig.NewSession(key).Size() == 0) {
			t.Errorf("%q gives a key that cannot sign", text)
		}
	})
}
