package version

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestEachKindOfBuildIsDescribed(t *testing.T) {
	checkout := []debug.BuildSetting{
		{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"},
		{Key: "vcs.time", Value: "2026-01-02T03:04:05Z"},
		{Key: "vcs.modified", Value: "true"},
	}
	const commit = "commit 0123456789ab, 2026-01-02T03:04:05Z, modified, "
	for _, c := range []struct {
		release, module string
		settings        []debug.BuildSetting
		want            string
	}{
		{"", "", nil, "devel ("},
		{"", "(devel)", nil, "devel ("},
		{"", "v1.2.0", nil, "1.2.0 ("},
		{"", "v1.2.0+dirty", checkout, "1.2.0+dirty (" + commit},
		{"1.3.0", "v1.2.0", checkout, "1.3.0 (" + commit},
	} {
		got := describe(c.release, &debug.BuildInfo{Main: debug.Module{Version: c.module}, Settings: c.settings}).String()
		if want := c.want + runtime.Version() + ", " + runtime.GOOS + "/" + runtime.GOARCH + ")"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
