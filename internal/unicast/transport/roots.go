package transport

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/hail/hail/internal/textfile"
)

// Trusting returns a TLS configuration that trusts only the certificates in a PEM file.
func Trusting(path string) (*tls.Config, error) {
	text, err := textfile.ReadLoose(path, textfile.MaxSize)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return &tls.Config{RootCAs: roots}, nil
}
