"""Opens nfcpy's simulated field on loopback alone."""

import errno

import nfc
import nfc.clf.udp


def _bind_socket(self: nfc.clf.udp.Device, _deadline: float) -> bool:
    """Replaces nfcpy's own, which binds every interface whatever the host."""
    try:
        self.socket.bind(self.addr)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True


def frontend(port: int) -> nfc.ContactlessFrontend:
    """Returns a frontend on 127.0.0.1, for either role."""
    nfc.clf.udp.Device._bind_socket = _bind_socket
    return nfc.ContactlessFrontend(f"udp:127.0.0.1:{port}")
