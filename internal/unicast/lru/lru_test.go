package lru

import (
	"testing"
	"time"
)

func TestTheLeastUsedEntryMakesRoom(t *testing.T) {
	now := time.Unix(0, 0)
	c := New[string, int](3 * (overhead + 10))
	has := func() (keys string) {
		for _, key := range []string{"a", "b", "c", "d"} {
			if _, ok := c.Get(key, now); ok {
				keys += key
			}
		}
		return keys
	}
	for _, key := range []string{"a", "b", "c", "a", "d"} {
		c.Put(key, 1, 10, now.Add(time.Minute))
	}
	if got := has(); got != "acd" {
		t.Errorf("holds %s, want acd", got)
	}
	c.Shorten("a", now)
	c.Shorten("c", now.Add(time.Hour))
	if got := has(); got != "cd" {
		t.Errorf("after Shorten holds %s, want cd", got)
	}
	if now = now.Add(time.Minute); has() != "" || c.room != 3*(overhead+10) {
		t.Errorf("after expiry holds %q with %d bytes free", has(), c.room)
	}
}
