package daemon

import (
	"slices"
	"strings"
	"testing"
)

func TestOnlyUntouchedReadOnlyFilesAreReleased(t *testing.T) {
	entry := func(header, anonymous, swap string) string {
		return header + "\nRss:  64 kB\nAnonymous:  " + anonymous + " kB\nSwap:  " + swap + " kB\nSwapPss:  0 kB\nVmFlags: rd mr\n"
	}
	smaps := entry("1000-2000 r-xp 00000000 fe:00 7 /opt/my programs/hail", "0", "0") +
		entry("2000-3000 r--p 00001000 fe:00 7 /bin/relocated", "4", "0") +
		entry("3000-4000 r--p 00001000 fe:00 7 /bin/relocated-and-swapped", "0", "4") +
		entry("4000-5000 rw-p 00002000 fe:00 7 /bin/data", "0", "0") +
		entry("5000-6000 r-xp 00000000 00:00 0 [vdso]", "0", "0") +
		entry("6000-7000 r--p 00000000 00:00 0", "0", "0") +
		entry("7000-8000 r--p 00000000 fe:00 8 /lib/constants", "0", "0")
	if got, want := pristineMappings(strings.NewReader(smaps)), []mapping{{0x1000, 0x2000}, {0x7000, 0x8000}}; !slices.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
