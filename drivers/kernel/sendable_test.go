package kernel

import "testing"

func TestPN533IsGivenNoPDUThatItMangles(t *testing.T) {
	want := map[int]int{477: 476, 717: 716, 957: 956, 1197: 1196, 1437: 1436, 1677: 1676, 1917: 1916, 2157: 2156}
	for n := 250; n <= 259; n++ {
		want[n] = 249
	}
	for n := 1; n <= maxMIU; n++ {
		if _, ok := want[n]; !ok {
			want[n] = n
		}
		for _, module := range []string{"pn533_usb", "pn533_i2c", "pn532_uart"} {
			if got := (Info{Module: module}).sendable(n); got != want[n] {
				t.Errorf("%s: %d of %d octets, want %d", module, got, n, want[n])
			}
		}
		if got := (Info{Module: "port100"}).sendable(n); got != n {
			t.Errorf("port100: %d of %d octets", got, n)
		}
	}
}
