package daemon

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// releaseStartUpPages lets go of the program's code and constants. Linux maps
// 64 KiB around each page that is touched, so starting up maps most of a binary
// that holds every command and door. What is really in use comes back from the page cache.
func releaseStartUpPages() {
	maps, err := os.Open("/proc/self/smaps")
	if err != nil {
		return
	}
	defer maps.Close()
	for _, m := range pristineMappings(maps) {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.start, m.end-m.start, unix.MADV_DONTNEED) // it is only advice
	}
}

type mapping struct{ start, end uintptr }

// pristineMappings lists the read-only mappings of files that have no page of
// their own, in memory or in swap. Relocations and breakpoints make such pages, and would be lost.
func pristineMappings(smaps io.Reader) (pristine []mapping) {
	var m mapping
	candidate := false
	for lines := bufio.NewScanner(smaps); lines.Scan(); {
		switch words := strings.Fields(lines.Text()); {
		case len(words) < 2:
		case !strings.HasSuffix(words[0], ":"):
			_, err := fmt.Sscanf(words[0], "%x-%x", &m.start, &m.end)
			candidate = err == nil && (words[1] == "r--p" || words[1] == "r-xp") && len(words) > 5 && words[5][0] == '/'
		case words[0] == "Anonymous:":
			candidate = candidate && words[1] == "0"
		case words[0] == "Swap:" && candidate && words[1] == "0":
			pristine = append(pristine, m)
		}
	}
	return pristine
}
