package tsig

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// ParseKey reads [ALGORITHM:]NAME:SECRET, as dig and nsupdate take it. Its errors never repeat the secret.
func ParseKey(text string) (key *Key, err error) {
	key, fields := &Key{Algorithm: SHA256}, strings.Split(strings.TrimSpace(text), ":")
	if len(fields) == 3 {
		if err := key.Algorithm.UnmarshalText([]byte(fields[0])); err != nil {
			return nil, err
		}
		fields = fields[1:]
	}
	if len(fields) != 2 {
		return nil, errors.New("write a key as [ALGORITHM:]NAME:SECRET")
	}
	if key.Name, err = wire.ParseName(fields[0]); err != nil {
		return nil, fmt.Errorf("the key's name: %w", err)
	}
	if key.Secret, err = base64.StdEncoding.DecodeString(fields[1]); err != nil || len(key.Secret) == 0 {
		return nil, errors.New("the key's secret is not base64")
	}
	return key, nil
}
