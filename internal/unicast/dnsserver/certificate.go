package dnsserver

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/hail/hail/internal/textfile"
)

// LoadCertificate reads a chain and its key, both in PEM.
func LoadCertificate(certificateFile, keyFile string) (*tls.Certificate, error) {
	chain, chainErr := textfile.Read(certificateFile)
	key, keyErr := textfile.Read(keyFile)
	if err := errors.Join(chainErr, keyErr); err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certificateFile, keyFile, err)
	}
	return &certificate, nil
}
