package winnet

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Adapters returns those that are up, with their DNS servers and gateways.
func Adapters() (up []*windows.IpAdapterAddresses, err error) {
	var first *windows.IpAdapterAddresses
	err = windows.ERROR_BUFFER_OVERFLOW
	for size := uint32(16 << 10); errors.Is(err, windows.ERROR_BUFFER_OVERFLOW); {
		first = (*windows.IpAdapterAddresses)(unsafe.Pointer(&make([]uint64, size/8+1)[0]))
		err = windows.GetAdaptersAddresses(windows.AF_UNSPEC, windows.GAA_FLAG_INCLUDE_GATEWAYS, 0, first, &size)
	}
	for adapter := first; err == nil && adapter != nil; adapter = adapter.Next {
		if adapter.OperStatus == windows.IfOperStatusUp {
			up = append(up, adapter)
		}
	}
	return up, err
}
