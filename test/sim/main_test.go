package sim

import (
	"log"
	"os"
	"testing"
)

// TestMain has a crash or a hang name its seed, in the labels of its goroutines.
func TestMain(m *testing.M) {
	if err := os.Setenv("GODEBUG", os.Getenv("GODEBUG")+",tracebacklabels=1"); err != nil {
		log.Fatal(err)
	}
	m.Run()
}
