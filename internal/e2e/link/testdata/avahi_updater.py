"""Publishes NAME TYPE PORT through Avahi, and changes its TXT from v=1 to v=2 on SIGUSR1.

avahi-publish cannot change a service in place.
"""
import ctypes
import signal
import sys

ANY = -1
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
common, library = ctypes.CDLL("libavahi-common.so.3"), ctypes.CDLL("libavahi-client.so.3")


def pointer_from(function, *arguments):
    function.restype = ctypes.c_void_p
    return ctypes.c_void_p(function(*arguments))


poll = pointer_from(common.avahi_simple_poll_get, pointer_from(common.avahi_simple_poll_new))
client = pointer_from(library.avahi_client_new, poll, 0, None, None, None)
group = pointer_from(library.avahi_entry_group_new, client, None, None)
service = group, ANY, ANY, 0, sys.argv[1].encode(), sys.argv[2].encode(), None
assert library.avahi_entry_group_add_service(*service, None, int(sys.argv[3]), b"v=1", None) == 0
assert library.avahi_entry_group_commit(group) == 0
signal.sigwait({signal.SIGUSR1})
assert library.avahi_entry_group_update_service_txt(*service, b"v=2", None) == 0
signal.pause()
