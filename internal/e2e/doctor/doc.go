// Package doctor holds the tests of hail doctor, which cause each real fault in network namespaces.
package doctor
