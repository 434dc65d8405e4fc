// The calls in which libnfc can abort, made to fail instead. See guard.c.

#include <nfc/nfc.h>

// The same value as codeAborted in library.go.
#define NFCSEC_EABORTED (-100)

void nfcsec_guard_install(void);
nfc_device *nfcsec_open(nfc_context *context, const char *connstring);
int nfcsec_transceive(nfc_device *device, const uint8_t *tx, size_t tx_len, uint8_t *rx, size_t rx_len, int timeout);
void nfcsec_close(nfc_device *device);
