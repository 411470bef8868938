// Command hail publishes and finds services, and runs the daemon and the DNS server.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/hail/hail/internal/door/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	os.Exit(cli.Run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}
