/* Registers a service through libdns_sd, then browses for a type and resolves what it finds. */
#include <arpa/inet.h>
#include <dns_sd.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

static void check(const char *what, DNSServiceErrorType error) {
	if (error != kDNSServiceErr_NoError) {
		printf("%s failed: %d\n", what, error);
		exit(1);
	}
}

/* Avahi's library deadlocks if it is asked for a result before its socket is readable. */
static void wait_for(DNSServiceRef ref, const int *done) {
	struct pollfd ready = {.fd = DNSServiceRefSockFD(ref), .events = POLLIN};
	while (!*done)
		if (poll(&ready, 1, -1) > 0)
			check("process", DNSServiceProcessResult(ref));
}

static void registered(DNSServiceRef ref, DNSServiceFlags flags, DNSServiceErrorType error,
		const char *name, const char *type, const char *domain, void *done) {
	check("register", error);
	printf("registered %s %s %s\n", name, type, domain);
	*(int *)done = 1;
}

static void resolved(DNSServiceRef ref, DNSServiceFlags flags, uint32_t interface, DNSServiceErrorType error,
		const char *name, const char *host, uint16_t port, uint16_t size, const unsigned char *txt, void *done) {
	uint8_t length = 0;
	const char *path = TXTRecordGetValuePtr(size, txt, "path", &length);
	check("resolve", error);
	printf("resolved %s %s %d path=%.*s\n", name, host, ntohs(port), length, path ? path : "");
	*(int *)done = 1;
}

static void found(DNSServiceRef ref, DNSServiceFlags flags, uint32_t interface, DNSServiceErrorType error,
		const char *name, const char *type, const char *domain, void *context) {
	DNSServiceRef resolver;
	int done = 0;
	check("browse", error);
	if (!(flags & kDNSServiceFlagsAdd)) {
		printf("removed %s\n", name);
		return;
	}
	check("resolve", DNSServiceResolve(&resolver, 0, interface, name, type, domain, resolved, &done));
	wait_for(resolver, &done);
	DNSServiceRefDeallocate(resolver);
}

int main(int argc, char **argv) {
	static const char txt[] = "\x07path=/c";
	DNSServiceRef service, browser;
	int done = 0, never = 0;
	if (argc != 4) {
		fputs("Usage: compat NAME TYPE TYPE-TO-BROWSE\n", stderr);
		return 2;
	}
	setvbuf(stdout, NULL, _IOLBF, 0);
	check("register", DNSServiceRegister(&service, 0, 0, argv[1], argv[2], NULL, NULL, htons(4242), sizeof txt - 1, txt, registered, &done));
	wait_for(service, &done);
	check("browse", DNSServiceBrowse(&browser, 0, 0, argv[3], NULL, found, NULL));
	wait_for(browser, &never);
}
