// Package wire holds DNS names, records and messages, and their encoding in
// packets, for both unicast DNS and Multicast DNS.
//
// A [Name] is its labels in wire form, so a label may hold any byte. Escapes
// exist only in [ParseName] and [Name.String]. Record [Data] is wire form too,
// with every name in it written out in full.
//
// A [Parser] and a [Builder] reuse their memory and allocate nothing once warm.
package wire
