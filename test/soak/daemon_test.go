//go:build soak

package soak

import (
	"bufio"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"example.com/nfcsec/client"
	"example.com/nfcsec/test/rig"
)

// A daemon is a running nfcsecd with its metrics on.
type daemon struct {
	*rig.Daemon
	t       *testing.T
	name    string
	client  *client.Client
	metrics string
}

func startDaemon(t *testing.T, name, config string) *daemon {
	// The rig holds the TCP port on 127.0.0.1, which keeps other tests off it here too.
	metrics := strings.Replace(rig.FreeUDP(t), "127.0.0.1", "127.0.0.2", 1)
	d := rig.StartDaemon(t, fmt.Sprintf("metrics = %q\n%s", metrics, config))
	d.WaitUp()
	return &daemon{Daemon: d, t: t, name: name, client: client.New(d.Socket), metrics: "http://" + metrics + "/metrics"}
}

var scraper = http.Client{Timeout: rig.Patience, Transport: &http.Transport{DisableCompression: true}}

func (d *daemon) scrape() map[string]int {
	resp, err := scraper.Get(d.metrics)
	must(d.t, err)
	defer resp.Body.Close()
	values, lines := map[string]int{}, bufio.NewScanner(resp.Body)
	for lines.Scan() {
		name, text, _ := strings.Cut(lines.Text(), " ")
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			values[name] = int(value)
		}
	}
	must(d.t, lines.Err())
	return values
}

// usage is what a daemon holds.
type usage struct{ heap, resident, goroutines, descriptors int }

func (u usage) String() string {
	return fmt.Sprintf("live heap %.1f MiB, resident %.1f MiB, %d goroutines, %d descriptors",
		float64(u.heap)/(1<<20), float64(u.resident)/(1<<20), u.goroutines, u.descriptors)
}

// usage returns the least of each figure over a few garbage collections, which the
// scrapes themselves bring on. That leaves out garbage, and work that is about to end.
func (d *daemon) usage() usage {
	const collections = "go_gc_duration_seconds_count"
	var least usage
	for first, last := d.scrape(), map[string]int{}; last[collections] < first[collections]+3; {
		last = d.scrape()
		u := usage{last["go_memstats_heap_alloc_bytes"], last["process_resident_memory_bytes"], last["go_goroutines"], last["process_open_fds"]}
		if min(u.heap, u.resident, u.goroutines, u.descriptors, last[collections]+1) == 0 {
			d.t.Fatalf("a metric is missing: %v", last)
		}
		if least == (usage{}) {
			least = u
		}
		least = usage{min(least.heap, u.heap), min(least.resident, u.resident), min(least.goroutines, u.goroutines), min(least.descriptors, u.descriptors)}
	}
	return least
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
