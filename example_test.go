package hail_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/hail/hail"
)

func ExampleNode_Browse() {
	ctx := context.Background()
	node, err := hail.Open(ctx, hail.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()

	for event, err := range node.Browse(ctx, "_ipp._tcp") {
		if err != nil {
			log.Print(err)
			return
		}
		queue, _ := event.TXT.Value("rp")
		fmt.Printf("%v %q at %v port %d, queue %q\n", event.Change, event.Name, event.Addresses, event.Port, queue)
	}
}

func ExampleNode_Publish() {
	ctx := context.Background()
	node, err := hail.Open(ctx, hail.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close() // says goodbye

	pub, err := node.Publish(ctx, hail.Service{Name: "Lab 2.1", Type: "_ipp._tcp", Port: 631, TXT: hail.TXT{"rp=queue"}})
	if err != nil {
		log.Print(err)
		return
	}
	for name, err := range pub.Names(ctx) {
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Printf("known as %q\n", name)
	}
}

func ExampleNode_DialContext() {
	node, err := hail.Open(context.Background(), hail.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()

	client := &http.Client{Transport: &http.Transport{DialContext: node.DialContext}, Timeout: 10 * time.Second}
	response, err := client.Get("http://printer.local/")
	if err != nil {
		log.Print(err)
		return
	}
	defer response.Body.Close()
	fmt.Println(response.Status)
}

func ExampleTXT() {
	txt := hail.TXT{"secure", "plugins=", "Paper=A4"}
	for _, key := range []string{"secure", "plugins", "paper", "color"} {
		value, hasValue := txt.Value(key)
		fmt.Printf("%s: present %v, has a value %v, %q\n", key, txt.Has(key), hasValue, value)
	}
	// Output:
	// secure: present true, has a value false, ""
	// plugins: present true, has a value true, ""
	// paper: present true, has a value true, "A4"
	// color: present false, has a value false, ""
}
