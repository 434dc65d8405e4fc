package libnfc_test

import (
	"fmt"

	"example.com/nfcsec/drivers/libnfc"
)

func ExampleDescribe() {
	for _, connstring := range []string{"pn532_uart:/dev/ttyAMA0", "acr122_usb"} {
		can, err := libnfc.Describe(connstring)
		fmt.Println(can.Modes, can.MaxFrame, err)
	}
	// Output:
	// both 254 <nil>
	// initiator 192 <nil>
}
