// Command tap is a web server that has a TAP device and no kernel address. It
// publishes itself, and lists the web servers that it finds on the link.
//
//	ip tuntap add tap0 mode tap
//	ip link set tap0 master br0 up
//	tap tap0 192.0.2.7/24
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"

	"github.com/hail/hail"
	"github.com/hail/hail/netstack"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: tap DEVICE ADDRESS/BITS")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(ctx context.Context, device, address string) error {
	prefix, err := netip.ParsePrefix(address)
	if err != nil {
		return err
	}
	tap, err := netstack.OpenTAP(device, prefix)
	if err != nil {
		return err
	}
	defer tap.Close()

	listener, err := gonet.ListenTCP(tap.Stack(), tcpip.FullAddress{Port: 80}, ipv6.ProtocolNumber) // IPv4 too
	if err != nil {
		return err
	}
	defer listener.Close()
	go http.Serve(listener, http.HandlerFunc(greet)) //nolint:errcheck // it ends when the listener is closed

	node, err := hail.Open(ctx, hail.Config{Transport: netstack.NewTransport(tap.Stack()), Hostname: "userland"})
	if err != nil {
		return err
	}
	defer node.Close()
	publication, err := node.Publish(ctx, hail.Service{Name: "Userland", Type: "_http._tcp", Port: 80})
	if err != nil {
		return err
	}
	fmt.Printf("published %q\n", publication.Name())

	for event, err := range node.Browse(ctx, "_http._tcp") {
		if err != nil {
			return err
		}
		fmt.Printf("%v %q at %q port %d %v\n", event.Change, event.Name, event.Host, event.Port, event.Addresses)
	}
	return ctx.Err()
}

func greet(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintln(w, "Hello from a userland IP stack.")
}
