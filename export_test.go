package hail

import "github.com/hail/hail/internal/node"

// Wrap lets tests put a node on a simulated link.
func Wrap(n *node.Node) *Node { return &Node{node: n} }
