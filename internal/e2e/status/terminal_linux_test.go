package status

import (
	"testing"

	"github.com/hail/hail/internal/lab"
)

func TestLiveTableHidesTypingAndGivesTheTerminalBack(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "script")
		session := l.File("session", `TERM=xterm hail browse &
			until stty -a | grep -q ' -echo '; do sleep 0.1; done
			kill $!; wait
			stty -a | grep -q ' echo '`)
		l.Host(lab.IPv4Only).Output("script", "-qec", "sh "+session, "/dev/null")
	})
}
