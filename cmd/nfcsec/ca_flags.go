package main

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"example.com/nfcsec/cmd/internal/provision"
	"example.com/nfcsec/internal/credential"
	"example.com/nfcsec/internal/printable"
)

// daysFlag is a number of days. It refuses 0, which would mean the default.
type daysFlag int

func (d *daysFlag) String() string { return strconv.Itoa(int(*d)) }
func (*daysFlag) Type() string     { return "DAYS" }

func (d *daysFlag) Set(s string) error {
	n, err := strconv.Atoi(s)
	if err != nil || n < 1 || n > provision.MaxDays {
		return errors.New("a whole number of days from 1 to " + strconv.Itoa(provision.MaxDays) + " is needed")
	}
	*d = daysFlag(n)
	return nil
}

// onceFlag is a string that may not be given twice, since the first would be dropped in silence.
type onceFlag string

func (f *onceFlag) String() string { return string(*f) }
func (*onceFlag) Type() string     { return "string" }

func (f *onceFlag) Set(s string) error {
	if *f != "" {
		return errors.New("it is given twice: run the command once for each")
	}
	*f = onceFlag(s)
	return nil
}

// readPaths puts each flag that names a FILE, a FOLDER or a KEY through [typedPath].
func readPaths(cmd *cobra.Command, _ []string) (failed error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if kind, _ := pflag.UnquoteUsage(f); kind != "FILE" && kind != "FOLDER" && kind != "KEY" {
			return
		}
		read := func(typed string) string {
			// For a key and its passphrase, nothing is a way to ask for the default.
			if strings.HasPrefix(f.Name, "key") && (typed == "" || credential.IsToken(typed)) {
				return typed
			}
			path, err := typedPath(typed)
			if err != nil {
				failed = fmt.Errorf("--%s: %w", f.Name, err)
			}
			return path
		}
		switch value := f.Value.(type) {
		case *onceFlag:
			*value = onceFlag(read(string(*value)))
		case pflag.SliceValue:
			paths := value.GetSlice()
			for i := range paths {
				paths[i] = read(paths[i])
			}
			_ = value.Replace(paths) // strings cannot fail, here or below
		default:
			_ = value.Set(read(value.String()))
		}
	})
	return failed
}

// typedPath returns the path that a person means. No error quotes it, since a
// secret is easily typed where its file belongs.
func typedPath(typed string) (string, error) {
	_, err := os.Lstat(typed)
	exists, path := err == nil, typed
	switch first, rest, _ := strings.Cut(typed, "/"); {
	case typed == "":
		return "", errors.New("the path is empty: is a variable not set?")
	case strings.HasPrefix(first, "~"): // which a shell leaves alone in --flag=~/x
		home := homeOf(first[1:])
		expanded := home + "/" + rest
		_, err := os.Lstat(expanded)
		switch {
		case exists && home != "" && err == nil:
			return "", errors.New("~ is both the home folder and a folder here: write the full path, or ./~")
		case exists:
		case home == "":
			return "", errors.New("~ names no home folder here: write the full path")
		default:
			path = expanded
		}
	case exists:
	case strings.Contains(typed, "://"):
		return "", errors.New("this is a URL, and a path is needed: save the file here first")
	case strings.HasPrefix(first, "$"):
		return "", errors.New("the path starts with a variable that the shell did not replace: write the full path")
	case strings.TrimSpace(typed) != typed || printable.Text(typed) != typed:
		return "", errors.New("the path holds an invisible character, or has a space at one end")
	}
	// filepath.Join would take link/.. for the folder of the link, unlike every other program.
	if i := strings.LastIndex(path+"/", "/../"); i > 0 {
		if parent, err := filepath.EvalSymlinks(path[:i+3]); err == nil {
			path = parent + path[i+3:]
		}
	}
	return path, nil
}

// homeOf returns the home folder of a user, by default this one, or "".
func homeOf(name string) string {
	if name == "" {
		home, _ := os.UserHomeDir()
		return home
	}
	if u, err := user.Lookup(name); err == nil {
		return u.HomeDir
	}
	return ""
}
