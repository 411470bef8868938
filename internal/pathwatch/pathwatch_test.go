package pathwatch

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

// TestAPathIsFollowedThroughItsWholeLife uses the watcher as it is meant to be: it looks again only at a hint.
func TestAPathIsFollowedThroughItsWholeLife(t *testing.T) {
	top := filepath.Join(t.TempDir(), "etc")
	dir := filepath.Join(top, "avahi", "services")
	file := filepath.Join(dir, "a")
	w, err := New(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	await := func(want string, errs ...error) {
		t.Helper()
		for _, err := range errs {
			if err != nil {
				t.Fatal(err)
			}
		}
		for {
			select {
			case <-w.Changed:
			case <-time.After(30 * time.Second):
				t.Fatalf("no hint led to %q", want)
			}
			if got, _ := os.ReadFile(file); string(got) == want {
				return
			}
		}
	}
	for range 3 {
		await("made", os.MkdirAll(dir, 0o755), os.WriteFile(file, []byte("made"), 0o644))
		await("edited", os.WriteFile(file, []byte("edited"), 0o644))
		await("replaced", os.WriteFile(file+"~", []byte("replaced"), 0o644), os.Rename(file+"~", file))
		await("", os.RemoveAll(top))
	}
}
