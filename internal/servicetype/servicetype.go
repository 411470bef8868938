// Package servicetype says in plain words what the common DNS-SD service types are.
package servicetype

import (
	"cmp"
	"slices"
	"strings"
)

// Category is a broad class of service.
type Category string

// The categories.
const (
	Audio   Category = "audio"
	Video   Category = "video"
	Printer Category = "printer"
	Files   Category = "files"
	Remote  Category = "remote"
	Home    Category = "home"
	Web     Category = "web"
	Device  Category = "device"
	Other   Category = "other"
)

// Kind is what a service type means to people.
type Kind struct {
	Type, Description string
	Category          Category
	// Scheme is set for a type that a browser can open.
	Scheme string
}

// kinds is sorted by type.
var kinds = [...]Kind{
	{"_adb-tls-connect._tcp", "Android debugging", Remote, ""},
	{"_adisk._tcp", "Time Machine disk", Files, ""},
	{"_afpovertcp._tcp", "File sharing (AFP)", Files, ""},
	{"_airplay._tcp", "AirPlay", Video, ""},
	{"_airport._tcp", "AirPort base station", Device, ""},
	{"_amzn-wplay._tcp", "Fire TV", Video, ""},
	{"_androidtvremote2._tcp", "Android TV remote", Video, ""},
	{"_apple-mobdev2._tcp", "Apple device sync", Device, ""},
	{"_arduino._tcp", "Arduino upload", Device, ""},
	{"_axis-video._tcp", "Axis camera", Video, ""},
	{"_coap._udp", "CoAP device", Home, ""},
	{"_companion-link._tcp", "Apple Continuity", Device, ""},
	{"_daap._tcp", "Music library (DAAP)", Audio, ""},
	{"_device-info._tcp", "Device information", Device, ""},
	{"_domain._udp", "DNS server", Other, ""},
	{"_elg._tcp", "Elgato light", Home, ""},
	{"_esphomelib._tcp", "ESPHome device", Home, ""},
	{"_ftp._tcp", "File transfer (FTP)", Files, ""},
	{"_googlecast._tcp", "Google Cast", Video, ""},
	{"_hap._tcp", "HomeKit accessory", Home, ""},
	{"_hap._udp", "HomeKit accessory (Thread)", Home, ""},
	{"_home-assistant._tcp", "Home Assistant", Home, "http"},
	{"_homekit._tcp", "HomeKit hub", Home, ""},
	{"_http._tcp", "Web page", Web, "http"},
	{"_https._tcp", "Secure web page", Web, "https"},
	{"_hue._tcp", "Philips Hue bridge", Home, ""},
	{"_ipp._tcp", "Printer (IPP)", Printer, ""},
	{"_ipps._tcp", "Secure printer (IPP)", Printer, ""},
	{"_kdeconnect._udp", "KDE Connect", Device, ""},
	{"_ldap._tcp", "Directory (LDAP)", Other, ""},
	{"_matter._tcp", "Matter device", Home, ""},
	{"_matterc._udp", "Matter device, ready to pair", Home, ""},
	{"_meshcop._udp", "Thread border router", Home, ""},
	{"_mpd._tcp", "Music Player Daemon", Audio, ""},
	{"_mqtt._tcp", "MQTT broker", Home, ""},
	{"_ndi._tcp", "NDI video source", Video, ""},
	{"_nfs._tcp", "File sharing (NFS)", Files, ""},
	{"_ntp._udp", "Time server", Other, ""},
	{"_nvstream._tcp", "Game streaming", Video, ""},
	{"_octoprint._tcp", "OctoPrint", Printer, "http"},
	{"_osc._udp", "Open Sound Control", Audio, ""},
	{"_pdl-datastream._tcp", "Printer (raw port)", Printer, ""},
	{"_plexmediasvr._tcp", "Plex media server", Video, ""},
	{"_postgresql._tcp", "PostgreSQL database", Other, ""},
	{"_printer._tcp", "Printer (LPD)", Printer, ""},
	{"_prometheus-http._tcp", "Prometheus metrics", Other, ""},
	{"_pulse-server._tcp", "PulseAudio server", Audio, ""},
	{"_raop._tcp", "AirPlay audio", Audio, ""},
	{"_rdp._tcp", "Remote desktop (RDP)", Remote, ""},
	{"_rfb._tcp", "Screen sharing (VNC)", Remote, ""},
	{"_rtsp._tcp", "Video stream (RTSP)", Video, ""},
	{"_scanner._tcp", "Scanner", Printer, ""},
	{"_sftp-ssh._tcp", "File transfer (SFTP)", Files, ""},
	{"_shelly._tcp", "Shelly device", Home, "http"},
	{"_sleep-proxy._udp", "Sleep proxy", Device, ""},
	{"_smb._tcp", "File sharing (SMB)", Files, ""},
	{"_sonos._tcp", "Sonos speaker", Audio, ""},
	{"_spotify-connect._tcp", "Spotify Connect", Audio, ""},
	{"_ssh._tcp", "Remote login (SSH)", Remote, ""},
	{"_telnet._tcp", "Remote login (Telnet)", Remote, ""},
	{"_uscan._tcp", "Scanner (eSCL)", Printer, ""},
	{"_uscans._tcp", "Secure scanner (eSCL)", Printer, ""},
	{"_webdav._tcp", "File sharing (WebDAV)", Files, ""},
	{"_webdavs._tcp", "Secure file sharing (WebDAV)", Files, ""},
	{"_wled._tcp", "WLED lights", Home, "http"},
	{"_workstation._tcp", "Workstation", Device, ""},
	{"_xbmc-jsonrpc-h._tcp", "Kodi remote", Video, ""},
}

// Lookup takes a type in lower case, such as _ipp._tcp. One that it does not know is described by its own name.
func Lookup(serviceType string) (kind Kind, known bool) {
	i, known := slices.BinarySearchFunc(kinds[:], serviceType, func(k Kind, t string) int { return cmp.Compare(k.Type, t) })
	if known {
		return kinds[i], true
	}
	name := strings.TrimSuffix(strings.TrimPrefix(serviceType, "_"), "._tcp")
	if stem, isUDP := strings.CutSuffix(name, "._udp"); isUDP {
		name = stem + " (UDP)"
	}
	return Kind{Type: serviceType, Description: name, Category: Other}, false
}
