package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/hail/hail/internal/unicast/dig"
	"github.com/hail/hail/internal/unicast/resolver"
)

const digHelp = `Dig asks one DNS question and prints the reply as BIND's dig does. A .local
name with no @SERVER goes by multicast, and every responder's answer is shown.

  -p PORT   -t TYPE   -c CLASS   -q NAME   -4   -6
  -x ADDRESS                    ask for the name of an address
  -y [ALGORITHM:]NAME:SECRET    sign with TSIG (default hmac-sha256)
  --json                        one object a line for each message
  --interface NAME              where to multicast
  --timeout TIME                as +time

  +short   +noall +answer       print less
  +tcp   +tls   +keepalive      choose the transport
  +tls-ca[=FILE]   +tls-hostname=NAME    check the server's certificate
  +dnssec   +norecurse   +cdflag   +noadflag   +noedns   +bufsize=N
  +time=SECONDS   +tries=N   +search   +ignore
  +validate                     check DNSSEC here, from the root's keys
  +anchor=FILE                  and from the DS or DNSKEY records in FILE

TYPE may be AXFR or IXFR=SERIAL. The exit status is 0 only for NOERROR.`

func digCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "dig [@SERVER] NAME [TYPE] [+OPTION...]",
		Short:   "Ask a DNS server, or the link, one question",
		Long:    digHelp,
		Example: "  hail dig example.org AAAA +validate\n  hail dig @192.0.2.1 example.org AXFR\n  hail dig _ipp._tcp.local PTR +short",
		// dig's grammar is not that of other commands.
		DisableFlagParsing: true, DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			options, err := dig.Parse(args)
			if err != nil {
				return wrongCall(err)
			}
			if options.Help {
				return cmd.Help()
			}
			world := dig.World{Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(), Resolver: resolver.System(), Link: dig.OpenLink}
			if err = dig.Run(cmd.Context(), options, world); errors.Is(err, dig.ErrNegative) {
				return errReported
			}
			return err
		},
	}
}
