// Package version says which build of hail this is.
package version

import (
	"cmp"
	"runtime"
	"runtime/debug"
	"strings"
)

// release is set by the linker in a packaged build.
var release string

// Info describes a build. The commit is unknown for one made outside a checkout.
type Info struct {
	Version string `json:"version"`
	Commit  string `json:"commit,omitempty"`
	// Date is the commit's, in RFC 3339.
	Date string `json:"date,omitempty"`
	// Modified is set if the checkout had changes that were not committed.
	Modified bool   `json:"modified"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// Current describes the running program.
func Current() Info {
	build, _ := debug.ReadBuildInfo()
	return describe(release, cmp.Or(build, &debug.BuildInfo{}))
}

func describe(release string, build *debug.BuildInfo) Info {
	info := Info{
		Version: cmp.Or(release, strings.Trim(strings.TrimPrefix(build.Main.Version, "v"), "()"), "devel"),
		Go:      runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH,
	}
	for _, setting := range build.Settings {
		switch setting.Key {
		case "vcs.revision":
			info.Commit = setting.Value
		case "vcs.time":
			info.Date = setting.Value
		case "vcs.modified":
			info.Modified = setting.Value == "true"
		}
	}
	return info
}

// String is one line, such as "1.2.0 (commit 0123456789ab, 2026-01-02T03:04:05Z, go1.26.0, linux/amd64)".
func (i Info) String() string {
	var details []string
	if i.Commit != "" {
		details = append(details, "commit "+i.Commit[:min(len(i.Commit), 12)], i.Date)
	}
	if i.Modified {
		details = append(details, "modified")
	}
	return i.Version + " (" + strings.Join(append(details, i.Go, i.Platform), ", ") + ")"
}
