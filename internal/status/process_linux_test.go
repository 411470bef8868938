package status

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestProcessesAreNamedOnlyWhereTheirIDsAreOurs(t *testing.T) {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	var file unix.Stat_t
	if err != nil || unix.Fstat(socket, &file) != nil {
		t.Fatal(err)
	}
	defer unix.Close(socket)
	const noSuchSocket = 1 << 62
	for viewer, want := range map[int]string{os.Getpid(): "status.test", os.Getpid() + 1: ""} {
		r := &Report{
			Viewer: Process{PID: viewer}, Clients: []Client{{Origin: Origin{Process: Process{PID: os.Getpid()}}}},
			OtherStacks: []OtherStack{{Inodes: []uint64{file.Ino, noSuchSocket}}},
		}
		if r.nameProcesses(); r.Clients[0].Command != want {
			t.Errorf("taken for pid %d, we name ourselves %q", viewer, r.Clients[0].Command)
		}
		if others := r.OtherStacks; len(others) != 2 || others[0].PID != os.Getpid() || others[0].Command != "status.test" || others[1].String() != "a program" {
			t.Errorf("the sockets are those of %+v", others)
		}
	}
}
