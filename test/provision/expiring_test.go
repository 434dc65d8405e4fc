//go:build interop

package provision

import (
	"regexp"
	"testing"
)

func TestListExpiring(t *testing.T) {
	s := newShell(t)
	s.run(`nfcsec ca init; nfcsec ca issue later --days 29; nfcsec ca issue soon --days 2; nfcsec ca issue far --days 31
		nfcsec ca issue lost --days 3; nfcsec ca revoke lost; nfcsec ca renew later --days 365`)
	table := s.run("nfcsec ca list --expiring 30d")
	if !regexp.MustCompile(`^NAME.*\nsoon .* valid\nlater .* valid, renewed\n$`).MatchString(table) {
		t.Errorf("the list is:\n%s", table)
	}
	if items := s.list("nfcsec ca list --expiring '1 week'"); len(items) != 1 {
		t.Errorf("within a week: %v", items)
	}
	s.expect("nfcsec ca list --expiring 1month", 2, "30d")
}
