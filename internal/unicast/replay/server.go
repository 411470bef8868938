package replay

import "errors"

func startServer(*stage) (subject, error) {
	return nil, errors.New("this build has no authoritative server")
}
