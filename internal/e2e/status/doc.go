// Package status tests hail status beside real peers, the web page in a real browser, and the commands' text on a terminal.
package status
