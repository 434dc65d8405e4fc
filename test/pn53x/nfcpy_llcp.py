"""Runs LLCP through nfcpy's own PN532 driver, and echoes messages over one connection.

usage: nfcpy_llcp.py TERMINAL initiator|target RATE [again]

The initiator connects to the target's echo service, and prints how many octets came back.
With "again", each link has one echo of 32 octets, and is followed by the next.
"""

import os
import sys
import threading
import time

import nfc
import nfc.clf.pn532
import nfc.clf.transport
import nfc.llcp

SERVICE = "urn:nfc:sn:echo"
AGAIN = sys.argv[4:] == ["again"]
SIZES = (32,) if AGAIN else (1, 128, 251, 1000)
MIU = 1024


class PatientTTY(nfc.clf.transport.TTY):
    """Waits longer than the 100 ms that nfcpy gives a chip, as a model on a busy machine needs."""

    def read(self, timeout: int) -> bytearray:
        return super().read(max(timeout, 5000))

    def close(self) -> None:
        """Keeps what was written: a pseudo-terminal would drop all that the model has yet to read."""
        if self.tty is not None:
            self.tty.close()
            self.tty = None


def connection(llc: nfc.llcp.llc.LogicalLinkController) -> nfc.llcp.Socket:
    socket = nfc.llcp.Socket(llc, nfc.llcp.DATA_LINK_CONNECTION)
    socket.setsockopt(nfc.llcp.SO_RCVMIU, MIU)
    return socket


def serve(listener: nfc.llcp.Socket) -> None:
    socket = listener.accept()
    for _ in SIZES:
        socket.send(socket.recv())


def call(socket: nfc.llcp.Socket, done: threading.Event) -> None:
    try:
        socket.connect(SERVICE)
        for size in SIZES:
            message = os.urandom(size)
            socket.send(message)
            if socket.recv() != message:
                return
        print("echoed", sum(SIZES), "at", time.time_ns(), flush=True)
    finally:
        done.set()


def main(terminal: str, role: str, rate: str) -> None:
    # nfcpy looks for terminals directly under /dev only, so its driver is handed this one.
    frontend = nfc.ContactlessFrontend()
    frontend.device = nfc.clf.pn532.init(PatientTTY(terminal))
    frontend.device._path = terminal
    done = threading.Event()

    def on_connect(llc: nfc.llcp.llc.LogicalLinkController) -> bool:
        socket = connection(llc)
        if role == "target":
            socket.bind(SERVICE)
            socket.listen(1)
            threading.Thread(target=serve, args=(socket,), daemon=True).start()
        else:
            threading.Thread(target=call, args=(socket, done), daemon=True).start()
        return True

    options = {
        "role": role,
        "brs": ("106", "212", "424").index(rate),
        "miu": MIU,
        "lto": 2500,
        "rwt": 12,
        "acm": False,
        "on-connect": on_connect,
    }
    frontend.connect(llcp=options, terminate=done.is_set)
    while AGAIN:
        time.sleep(0.2 if role == "initiator" else 0)  # for the target to be lifted
        done.clear()
        frontend.connect(llcp=options, terminate=done.is_set)


if __name__ == "__main__":
    main(*sys.argv[1:4])
