# What a user might do with Avahi's tools. Each line of output starts with its step.
# The host is h2, and h1 offers "Peer Printer" and a few more.
step() {
	name=$1
	shift
	{ timeout 20 "$@" 2>&1; echo "exit $?"; } | sed "s/^/$name: /"
}

# publish leaves avahi-publish running, and prints what it says on the way to a name.
publish() {
	log=$(mktemp)
	avahi-publish "$@" >"$log" 2>&1 &
	started="$started $!"
	until grep -qE '^(Established|Failed)' "$log"; do sleep 0.1; done
	sed "s/^/publish: /" "$log"
	rm "$log"
}

publish -s 'Lab 2.1 \ café' _http._tcp 8080 path=/ flag 'empty=' --subtype=_admin._sub._http._tcp
publish -s 'Device' _device-info._tcp 0 model=Xserve
publish -s 'Peer Printer' _ipp._tcp 9100
publish -s 'Lab 2.1 \ café' _http._tcp 8081
publish -a camera.local 198.51.100.77
publish -s 'Camera' _rtsp._tcp 554 --host=camera.local
publish -a alias.local 198.51.100.2
publish -a -R alias.local 198.51.100.2
publish -s 'Bad Type' http 80

(
	step types avahi-browse -tpk _services._dns-sd._udp &
	step domains avahi-browse -Dtp &
	step subtype avahi-browse -tpk _admin._sub._http._tcp &
	step nothing avahi-browse -tpk _none._tcp &
	step 'not local' avahi-browse -tpkl _ipp._tcp &
	step 'bad type' avahi-browse -tpk ipp &
	step all avahi-browse -artpk &
	step missing avahi-resolve -n nobody.local &
	wait
)
step v4 avahi-resolve -4 -n h1.local
step v6 avahi-resolve -6 -n H1.local.
step own avahi-resolve -4 -n h2.local
step own avahi-resolve -n camera.local
step own avahi-resolve -n alias.local
step 'one label' avahi-resolve -n h1
step reverse avahi-resolve -a 198.51.100.1
step reverse avahi-resolve -a 2001:db8::1
step reverse avahi-resolve -a 198.51.100.77

kill $started
wait
step 'same name' avahi-set-host-name h2
step 'bad name' avahi-set-host-name a.b
step rename avahi-set-host-name -v studio
step renamed avahi-resolve -4 -n studio.local
