package avahibus

import (
	osuser "os/user"
	"slices"
	"strconv"
)

// RootOrGroup returns a [Config.Privileged] that admits root and the members of a group.
func RootOrGroup(name string) func(Credentials) bool {
	return func(caller Credentials) bool {
		if caller.User == 0 {
			return true
		}
		group, err := osuser.LookupGroup(name)
		return err == nil && slices.Contains(groupsOf(caller), group.Gid)
	}
}

// groupsOf believes the bus, which has them from the kernel, and otherwise asks the user database.
func groupsOf(caller Credentials) []string {
	text := func(id uint32) string { return strconv.FormatUint(uint64(id), 10) }
	var groups []string
	for _, id := range caller.Groups {
		groups = append(groups, text(id))
	}
	if len(groups) == 0 {
		if account, err := osuser.LookupId(text(caller.User)); err == nil {
			groups, _ = account.GroupIds() // none, if they cannot be read
		}
	}
	return groups
}
