package hail_test

import (
	"os/exec"
	"strings"
	"testing"

	testlab "github.com/hail/hail/internal/lab"
)

const module = "github.com/hail/hail"

func TestImportsPointDown(t *testing.T) {
	testlab.Need(t, "go")
	for pattern, forbidden := range map[string][]string{
		".":                           {"net/http", "cobra", "dbus", "prometheus", "gopacket", "gvisor", module + "/internal/door", module + "/internal/daemon"},
		"./internal/wire":             {module},
		"./internal/multicast/mdns":   {"net\n", "log/slog", module + "/internal/loop", module + "/internal/discovery"},
		"./internal/discovery":        {module + "/internal/door", module + "/internal/ipc", module + "/internal/node"},
		"./internal/door/ipcserver":   {module + "/internal/door", module + "\n"},
		"./internal/door/gateway":     {module + "/internal/door", module + "\n"},
		"./internal/door/web":         {module + "/internal/door", module + "\n"},
		"./internal/door/avahibus":    {module + "/internal/door", module + "\n"},
		"./internal/door/avahifiles":  {module + "/internal/door", module + "\n"},
		"./internal/door/avahisocket": {module + "/internal/door", module + "\n"},
		"./cmd/hail":                  {"prometheus", "protobuf", "chromedp", "html/template"}, // each would weigh on an idle daemon
		"./internal/door/dnssdcli":    {module + "/internal/door", module + "\n"},
	} {
		out, err := exec.Command("go", "list", "-f", `{{range .Deps}}{{println .}}{{end}}`, pattern).CombinedOutput()
		if err != nil || !strings.Contains(string(out), "errors\n") {
			t.Fatalf("go list %s: %v\n%s", pattern, err, out)
		}
		for _, name := range forbidden {
			if strings.Contains(string(out), name) {
				t.Errorf("%s depends on %q", pattern, name)
			}
		}
	}
}
