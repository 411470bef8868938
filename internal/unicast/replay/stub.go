package replay

import "errors"

func stubSetups(Family) []setup {
	return []setup{{start: func(*stage) (subject, error) { return nil, errors.New("this build has no resolver") }}}
}
