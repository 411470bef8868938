// Package winnet lists the network adapters of Windows. Elsewhere it is empty.
package winnet
