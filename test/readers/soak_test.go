//go:build soak

package readers

import (
	"testing"
	"time"
)

func TestSoakDescriptorsStayFlatOverADayOfPolling(t *testing.T) { pollIdly(t, 24*time.Hour) }
