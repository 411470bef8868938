"""A python-zeroconf peer: ADDRESS... browse TYPE, or ADDRESS... publish NAME TYPE PORT.

A publisher's TXT goes from v=1 to v=2 on SIGUSR1. SIGTERM says goodbye.
"""
import signal
import socket
import sys

from zeroconf import IPVersion, NonUniqueNameException, ServiceBrowser, ServiceInfo, ServiceStateChange, Zeroconf

SIGNALS = {signal.SIGUSR1, signal.SIGTERM}


def browse(zc, kind):
    def changed(zeroconf, service_type, name, state_change):
        if state_change is ServiceStateChange.Removed:
            print("removed", name, flush=True)
        elif info := zeroconf.get_service_info(service_type, name, 10000):
            txt = [f"{k.decode()}={v.decode()}" for k, v in info.properties.items()]
            print("found", name, info.port, *txt, *sorted(info.parsed_addresses()), flush=True)

    ServiceBrowser(zc, f"{kind}.local.", handlers=[changed])
    signal.sigwait({signal.SIGTERM})


def publish(zc, addresses, name, kind, port):
    def info(version):
        return ServiceInfo(
            f"{kind}.local.", f"{name}.{kind}.local.", port=int(port), properties={"v": version},
            server="zeroconf.local.", parsed_addresses=addresses,
        )

    try:
        zc.register_service(info("1"))
    except NonUniqueNameException:
        sys.exit("the name is taken")
    print("published", flush=True)
    while signal.sigwait(SIGNALS) == signal.SIGUSR1:
        zc.update_service(info("2"))


def main(arguments):
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    at = next(i for i, word in enumerate(arguments) if word in ("browse", "publish"))
    addresses, action, rest = arguments[:at], arguments[at], arguments[at + 1 :]
    if ":" in addresses[0]:
        zc = Zeroconf(interfaces=[socket.if_nametoindex("eth0")], ip_version=IPVersion.V6Only)
    else:
        zc = Zeroconf(interfaces=addresses[:1], ip_version=IPVersion.V4Only)
    if action == "browse":
        browse(zc, *rest)
    else:
        publish(zc, addresses, *rest)
    zc.close()


main(sys.argv[1:])
