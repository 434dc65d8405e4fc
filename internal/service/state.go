package service

import (
	"os"
	"strings"
)

// StateDirectory returns the state folder that systemd has made for the unit, or "" (systemd.exec(5)).
func StateDirectory() string {
	first, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return first
}
