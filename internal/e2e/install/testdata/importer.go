// This program is built in a module of its own. It publishes one service, and prints those of a type.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/hail/hail"
)

func main() {
	ctx := context.Background()
	node, err := hail.Open(ctx, hail.Config{})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := node.Publish(ctx, hail.Service{Name: "Library", Type: "_job._tcp", Port: 2}); err != nil {
		log.Fatal(err)
	}
	for event, err := range node.Browse(ctx, "_job._tcp") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%+v\n", event)
	}
}
