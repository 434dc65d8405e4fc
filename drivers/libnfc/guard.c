//go:build libnfc && cgo

// libnfc calls abort() when a reply's status has its top bit set. A healthy chip
// never sets it for the commands used here, but one faulty reader must not take
// every other door down with it. POSIX lets a handler leave abort() by a jump,
// and the library holds no lock and no memory where it makes that check.

#include <setjmp.h>
#include <signal.h>
#include <unistd.h>

#include "guard.h"

// Exported by the library, but declared in no installed header.
int pn53x_transceive(nfc_device *, const uint8_t *, size_t, uint8_t *, size_t, int);

static __thread sigjmp_buf *volatile escape;
static struct sigaction previous;

static void on_abort(int number, siginfo_t *info, void *context) {
	// A SIGABRT from outside, such as a watchdog's, may land on a guarded thread too.
	if (escape != NULL && info->si_code == SI_TKILL && info->si_pid == getpid()) {
		sigjmp_buf *to = escape;
		escape = NULL;
		siglongjmp(*to, 1);
	}
	if (previous.sa_handler == SIG_DFL) {
		signal(number, SIG_DFL);
		raise(number);
	} else if (previous.sa_handler == SIG_IGN) {
		return;
	} else if (previous.sa_flags & SA_SIGINFO) {
		previous.sa_sigaction(number, info, context);
	} else {
		previous.sa_handler(number);
	}
}

void nfcsec_guard_install(void) {
	// Go demands SA_ONSTACK of every handler.
	struct sigaction action = {.sa_sigaction = on_abort, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
	sigfillset(&action.sa_mask);
	sigaction(SIGABRT, &action, &previous);
}

// GUARDED runs statement, and makes its function return failure if that aborts.
#define GUARDED(statement, failure)  \
	do {                             \
		sigjmp_buf here;             \
		if (sigsetjmp(here, 1) != 0) \
			return failure;          \
		escape = &here;              \
		statement;                   \
		escape = NULL;               \
	} while (0)

nfc_device *nfcsec_open(nfc_context *context, const char *connstring) {
	nfc_device *device;
	GUARDED(device = nfc_open(context, connstring), NULL);
	return device;
}

int nfcsec_transceive(nfc_device *device, const uint8_t *tx, size_t tx_len, uint8_t *rx, size_t rx_len, int timeout) {
	int result;
	GUARDED(result = pn53x_transceive(device, tx, tx_len, rx, rx_len, timeout), NFCSEC_EABORTED);
	return result;
}

static int try_close(nfc_device *device) {
	GUARDED(nfc_close(device), NFCSEC_EABORTED);
	return 0;
}

void nfcsec_close(nfc_device *device) {
	// Closing sends PowerDown, whose status is checked too, before it frees anything.
	for (int tries = 0; tries < 2 && try_close(device) != 0; tries++) {
	}
}
