package pn532_test

import (
	"fmt"

	"example.com/nfcsec/drivers/pn532"
)

func ExampleCheck() {
	fmt.Println(pn532.Check("/dev/spidev0.0:2000000"))
	fmt.Println(pn532.Check("/dev/serial0:250000"))
	// Output:
	// <nil>
	// a PN532's serial line cannot have the speed "250000": leave it out, or give one of [115200 230400 460800 921600 1288000]
}
