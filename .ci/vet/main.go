// Command vet runs the analyzers of go vet straight from source. go vet itself
// first compiles every dependency, which for six systems takes many minutes.
package main

import (
	"golang.org/x/tools/go/analysis/multichecker"
	"golang.org/x/tools/go/analysis/suite/vet"
)

func main() { multichecker.Main(vet.Suite...) }
