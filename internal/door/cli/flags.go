package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// plainFlagError says what a flag takes, where pflag would quote the Go function that failed.
func plainFlagError(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	flag, value := invalid.GetFlag(), invalid.GetValue()
	switch kind := flag.Value.Type(); {
	case errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("%s is out of range for --%s", value, flag.Name)
	case kind == "bool":
		return fmt.Errorf("--%s takes true or false, not %q", flag.Name, value)
	case strings.HasPrefix(kind, "uint"):
		return fmt.Errorf("--%s takes a whole number, 0 or more, not %q", flag.Name, value)
	}
	return err
}
