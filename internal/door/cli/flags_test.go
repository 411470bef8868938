package cli

import (
	"strings"
	"testing"
)

// The flags are only parsed, so that a value that is wrongly taken starts no command.
func TestABadFlagValueSaysWhatTheFlagTakes(t *testing.T) {
	for call, want := range map[string]string{
		"monitor -c -1":                   `--count takes a whole number, 0 or more, not "-1"`,
		"monitor -c 99999999999999999999": "99999999999999999999 is out of range for --count",
		"version --json=perhaps":          `--json takes true or false, not "perhaps"`,
		"version --colour":                "unknown flag: --colour",
	} {
		cmd, flags, err := Command().Find(strings.Fields(call))
		if err != nil {
			t.Fatal(err)
		}
		if err := cmd.FlagErrorFunc()(cmd, cmd.ParseFlags(flags)); err == nil || err.Error() != want {
			t.Errorf("%s: %v", call, err)
		}
	}
}
