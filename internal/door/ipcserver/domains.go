package ipcserver

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
)

func (op *operation) enumerateDomains(r *ipc.Request) error {
	scope, err := op.server().scope(r)
	if err != nil {
		return err
	}
	op.replyAfterStatus(ipc.ReplyDomain, ipc.Reply{Flags: ipc.FlagAdd, Service: ipc.Service{Domain: discovery.LocalDomain.String()}})
	if scope == discovery.LocalOnly {
		return nil
	}
	kind := discovery.BrowseDomains
	if r.Flags.Has(ipc.FlagRegistrationDomains) {
		kind = discovery.RegistrationDomains
	}
	op.parts = append(op.parts, op.server().stack.WatchDomains(kind, func(d discovery.DomainNews) {
		op.reply(ipc.ReplyDomain, ipc.Reply{Flags: ipc.FlagAdd.If(d.Listed) | ipc.FlagDefault.If(d.Default), Service: ipc.Service{Domain: d.Name.String()}})
	}))
	return nil
}
