// Command manual writes hail's manual pages and shell completions, laid out as in /usr/share.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/hail/hail/internal/door/cli"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "Usage: manual DIRECTORY VERSION")
		os.Exit(2)
	}
	if err := write(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

func write(share, version string) error {
	var faults error
	dir := func(name string) string {
		path := filepath.Join(share, name)
		faults = errors.Join(faults, os.MkdirAll(path, 0o755))
		return path
	}
	root := cli.Command()
	err := errors.Join(
		root.GenBashCompletionFileV2(filepath.Join(dir("bash-completion/completions"), "hail"), true),
		root.GenZshCompletionFile(filepath.Join(dir("zsh/vendor-completions"), "_hail")),
		root.GenFishCompletionFile(filepath.Join(dir("fish/vendor_completions.d"), "hail.fish"), true),
	)
	quoteHelp(root)
	header := &doc.GenManHeader{Section: "1", Source: "hail " + version, Manual: "hail manual"}
	err = errors.Join(err, doc.GenManTree(root, header, dir("man/man1")))
	return errors.Join(faults, err)
}

// markdown keeps help text, such as _http._tcp, from being read as markup.
var markdown = strings.NewReplacer(`\`, `\\`, "_", `\_`, "*", `\*`, "<", `\<`, "[", `\[`)

func quoteHelp(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	cmd.Short, cmd.Long = markdown.Replace(cmd.Short), markdown.Replace(cmd.Long)
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { flag.Usage = markdown.Replace(flag.Usage) })
	for _, child := range cmd.Commands() {
		quoteHelp(child)
	}
}
