// Package status tests hail status beside real peers, and the web page in a real browser.
package status
