package cli

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/doctor"
)

func TestAFindingIsWrappedAndStaysText(t *testing.T) {
	f := doctor.Finding{Level: doctor.Fault, Observed: "No address for \x1b[2Jbox\nok came.", Remedy: "Restart the device."}
	for columns, want := range map[int]string{
		0:  "FAULT    No address for \\027[2Jbox\\010ok came.\n         Remedy: Restart the device.\n",
		32: "FAULT    No address for\n         \\027[2Jbox\\010ok came.\n         Remedy: Restart the\n         device.\n",
	} {
		var out strings.Builder
		if err := (findingPrinter{out: &out, columns: columns}).print(f); err != nil || out.String() != want {
			t.Errorf("in %d columns: %q, %v", columns, out.String(), err)
		}
	}
}
