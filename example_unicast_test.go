package hail_test

import (
	"context"
	"fmt"
	"log"

	"github.com/hail/hail"
)

func ExampleNode_Validate() {
	var node *hail.Node // from hail.Open
	records, verdict, err := node.Validate(context.Background(), "example.org", hail.TypeTXT)
	if err != nil {
		log.Fatal(err)
	}
	if verdict != hail.Secure {
		log.Fatalf("the answer is %v", verdict)
	}
	fmt.Println(records)
}

func ExampleNode_MapPort() {
	var node *hail.Node // from hail.Open
	for mapping, err := range node.MapPort(context.Background(), hail.PortRequest{Network: "tcp", Port: 8080}) {
		switch {
		case err != nil:
			log.Fatal(err)
		case mapping.Err != nil:
			fmt.Println("not reachable for now:", mapping.Err)
		default:
			fmt.Println("reachable at", mapping.External)
		}
	}
}
