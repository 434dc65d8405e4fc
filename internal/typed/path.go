package typed

import (
	"os"
	"regexp"
	"strings"
)

// slips are the ways in which a path names another file than it seems to. Each
// may follow a folder, since a relative path is joined to one.
var slips = []struct {
	look   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`^\pZ|\pZ$|\pZ/|/\pZ|[\p{Cc}\p{Cf}]`), "the path has a stray space or an invisible character: type it again"},
	{regexp.MustCompile("^[\"'`“”„‘’<]|[\"'`“”‘’>]$"), "the quotation marks or brackets count as part of the path: remove them"},
	{regexp.MustCompile(`^~[\w.-]*(/|$)`), "~ does not stand for a home folder here: write the full path"},
	{regexp.MustCompile(`(^|/)\$[A-Za-z_]|\$[{(]|%[A-Za-z_]{2,}%|^%[A-Za-z]/`), "variables are not expanded here: write the full path"},
	{regexp.MustCompile(`(?i)^file:`), "a path belongs here, and no URL: leave out file://"},
	{regexp.MustCompile(`^[A-Za-z]:[\\/]|\\`), "this looks like a Windows path: write the path on this machine, with / between folders"},
	{regexp.MustCompile(`(?i)^[a-z][a-z0-9+.-]+:/`), "a file belongs here, and a URL of this kind is not fetched: save the file, and write its path"},
	{regexp.MustCompile(`(?i)^(credentials?|env|pass|pkcs11):`), "this prefix means nothing here: write a file's path"},
}

// PathSlip says why a path may not name the file that it seems to, and what to
// write instead, or returns "". It does not quote the path.
func PathSlip(path string) string {
	for _, slip := range slips {
		if slip.look.MatchString(path) {
			return slip.advice
		}
	}
	return ""
}

// Missing cuts a path where it stops naming what exists. rest is empty if all of it does.
func Missing(path string) (folder, rest string) {
	if _, err := os.Lstat(path); err == nil {
		return path, ""
	}
	for {
		next, _, more := strings.Cut(path[len(folder):], "/")
		if _, err := os.Stat(folder + next + "/"); err != nil || !more {
			return folder, path[len(folder):]
		}
		folder += next + "/"
	}
}

// fileName is the end of what nobody would choose as a passphrase.
var fileName = regexp.MustCompile(`(?i)\.(cer|cnf|conf|crl|crt|csr|csv|der|hex|keys?|p7[bc]|p8|p12|pass|pem|pfx|pin|psk|req|ring|toml|tsv|txt)\W*$`)

// ShowPath returns a path for a message. A path that names nothing may be the
// secret itself, typed in the place of its file. So the part that does not exist
// is shown only if it ends as a file's name does.
func ShowPath(path string) string {
	folder, rest := Missing(path)
	if rest == "" || fileName.MatchString(rest) && !Secret(rest) {
		return path
	}
	return folder + Hidden
}
