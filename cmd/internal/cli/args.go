package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"example.com/nfcsec/internal/typed"
)

// shorthands is where pflag quotes a whole argument such as -pPASSWORD.
var shorthands = regexp.MustCompile(`(unknown shorthand flag: '.+?') in -.*`)

// hideSecrets takes out of a message each argument that has the look of a secret, whoever quoted it.
func hideSecrets(message string, args []string) string {
	for i, arg := range args {
		flag := args[max(0, i-1)]
		if name, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(name, "--") && !typed.Secret(name) {
			flag, arg = name, value
		}
		// A serial number looks like a key. What exists is a file's name, however it looks.
		if _, rest := typed.Missing(arg); flag != "--serial" && typed.Secret(rest) {
			message = strings.NewReplacer(strconv.Quote(arg), typed.Hidden, arg, typed.Hidden).Replace(message)
		}
	}
	return shorthands.ReplaceAllString(message, "$1")
}

// checkPaths refuses a path such as --out=~/keys, which no shell expands and
// which would make a folder called "~". A flag takes a path if its help calls the value one.
func checkPaths(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		kind, usage := pflag.UnquoteUsage(flag)
		if !slices.Contains([]string{"file", "dir", "folder", "path"}, strings.ToLower(kind)) {
			return
		}
		paths := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			paths = list.GetSlice()
		}
		for _, path := range paths {
			scheme, _, _ := strings.Cut(strings.ToLower(path), ":")
			if scheme == "pkcs11" || strings.Contains(usage, "URL") && (scheme == "http" || scheme == "https") {
				continue
			}
			if _, rest := typed.Missing(path); typed.PathSlip(rest) != "" && !strings.Contains(rest, "-----BEGIN") {
				err = fmt.Errorf("--%s: %s", flag.Name, typed.PathSlip(rest))
			}
		}
	})
	return err
}
