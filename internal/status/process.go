package status

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/multicast/link/oslink"
	"github.com/hail/hail/internal/safetext"
)

// Processes are named by the asker, and never by the daemon. The system then decides who may
// see whose, and the daemon needs no sight of other processes: its systemd unit denies it that.

// OtherStacks lists by user the sockets on port 5353 that are not this process's own. [NameStacks] finds their programs.
func OtherStacks() []OtherStack {
	stacks, own := []OtherStack{}, socketsOf("self")
	for _, socket := range oslink.PortSockets() {
		if !slices.Contains(own, socket.Inode) {
			stacks = withSocket(stacks, Process{UID: &socket.User}, socket.Inode)
		}
	}
	return stacks
}

// NameStacks parts the sockets by program, as far as this process may look into others.
func NameStacks(stacks []OtherStack) []OtherStack {
	named := []OtherStack{}
	if len(stacks) == 0 {
		return named
	}
	holders := socketHolders()
	for _, stack := range stacks {
		for _, inode := range stack.Inodes {
			named = withSocket(named, Process{PID: holders[inode], UID: stack.UID}, inode)
		}
	}
	for i := range named {
		named[i].Command, named[i].User = commandOf(named[i].PID), userName(named[i].UID)
	}
	return named
}

func withSocket(stacks []OtherStack, p Process, inode uint64) []OtherStack {
	i := slices.IndexFunc(stacks, func(s OtherStack) bool { return s.PID == p.PID && s.user() == p.user() })
	if i < 0 {
		i, stacks = len(stacks), append(stacks, OtherStack{Process: p})
	}
	stacks[i].Inodes = append(stacks[i].Inodes, inode)
	return stacks
}

// socketHolders maps the inode of each socket to the first process that has it open.
func socketHolders() map[uint64]int {
	holders := map[uint64]int{}
	processes, _ := os.ReadDir("/proc") // without it, none is named
	for _, entry := range processes {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			for _, inode := range socketsOf(entry.Name()) {
				if holders[inode] == 0 || pid < holders[inode] {
					holders[inode] = pid
				}
			}
		}
	}
	return holders
}

func socketsOf(process string) []uint64 {
	var inodes []uint64
	dir := filepath.Join("/proc", process, "fd")
	descriptors, _ := os.ReadDir(dir) // another user's are closed to us
	for _, entry := range descriptors {
		target, _ := os.Readlink(filepath.Join(dir, entry.Name())) // it may have been closed since
		if inode, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(target, "socket:["), "]"), 10, 64); err == nil {
			inodes = append(inodes, inode)
		}
	}
	return inodes
}

// nameProcesses trusts the daemon's process ids only if it has the right one for us. In a container they mean other processes.
func (r *Report) nameProcesses() {
	r.OtherStacks = NameStacks(r.OtherStacks)
	sameIDs := r.Viewer.PID == os.Getpid()
	for i := range r.Clients {
		p := &r.Clients[i].Process
		if p.User = userName(p.UID); sameIDs {
			p.Command = commandOf(p.PID)
		}
	}
}

func commandOf(pid int) string {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)) // it may have ended, or be hidden from us
	return safetext.EscapeInvalid(strings.TrimSuffix(string(name), "\n"))
}

func userName(uid *int64) string {
	if uid != nil {
		if account, err := user.LookupId(strconv.FormatInt(*uid, 10)); err == nil {
			return account.Username
		}
	}
	return ""
}

// noUser is unlike any user's id.
const noUser = -1

func (p Process) user() int64 {
	if p.UID == nil {
		return noUser
	}
	return *p.UID
}

// String is such as "cupsd (pid 812, user root)", with what is unknown left out. It is not yet safe to print.
func (p Process) String() string {
	var known []string
	if p.PID != 0 {
		known = append(known, fmt.Sprint("pid ", p.PID))
	}
	if p.User != "" {
		known = append(known, "user "+p.User)
	} else if p.UID != nil {
		known = append(known, fmt.Sprint("uid ", *p.UID))
	}
	name := p.Command
	if name == "" {
		name = "a program"
	}
	if len(known) == 0 {
		return name
	}
	return fmt.Sprintf("%s (%s)", name, strings.Join(known, ", "))
}
