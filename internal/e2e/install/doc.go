// Package install tests each way of getting hail, from outside the checkout. Nothing is installed on the machine.
package install
