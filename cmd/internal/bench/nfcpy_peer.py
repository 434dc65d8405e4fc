"""One end of a plain LLCP link between two nfcpy: nfcpy_peer.py HOST PORT ROLE.

The initiator answers each line of its input with one of times in nanoseconds:
"echo N SIZE" times N round trips, and "stream N" the sending of N octets.
"""

import os
import sys
import threading
import time
import traceback

import nfc
import nfc.clf.udp
import nfc.llcp
from nfc.llcp import Socket
from nfc.llcp.llc import LogicalLinkController

NAME = "urn:nfc:xsn:example.com:bench"
# nfcpy gets the largest PDUs and the widest window that LLCP has.
MIU, WINDOW = 2175, 15
# The first octet of a message says whether it is to be echoed.
ECHO, DISCARD = b"e", b"d"


def bind_host_only(self: nfc.clf.udp.Device, _deadline: float) -> bool:
    """Replaces nfcpy's own, which binds every interface whatever the host."""
    self.socket.bind(self.addr)
    print("listening", flush=True)
    return True


def die(failure: threading.ExceptHookArgs) -> None:
    traceback.print_exception(failure.exc_type, failure.exc_value, failure.exc_traceback)
    os._exit(1)


def new_socket(llc: LogicalLinkController) -> Socket:
    socket = Socket(llc, nfc.llcp.DATA_LINK_CONNECTION)
    socket.setsockopt(nfc.llcp.SO_RCVMIU, MIU)
    socket.setsockopt(nfc.llcp.SO_RCVBUF, WINDOW)
    return socket


def serve(listener: Socket) -> None:
    socket = listener.accept()
    while (message := socket.recv()) is not None:
        if message.startswith(ECHO):
            socket.send(message)


def time_trip(socket: Socket, octets_before: int, message: bytes) -> int:
    start = time.perf_counter_ns()
    for sent in range(0, octets_before, MIU):
        socket.send(DISCARD * min(MIU, octets_before - sent))
    socket.send(message)
    if socket.recv() != message:
        raise ValueError("a message arrived changed")
    return time.perf_counter_ns() - start


def obey(llc: LogicalLinkController) -> None:
    socket = new_socket(llc)
    socket.connect(NAME)
    print("connected", flush=True)
    for line in sys.stdin:
        command, count, *size = line.split()
        if command == "echo":
            times = [time_trip(socket, 0, ECHO * int(size[0])) for _ in range(int(count))]
        else:
            times = [time_trip(socket, int(count), ECHO)]
        print(*times, flush=True)


def main() -> None:
    host, port, role = sys.argv[1:]
    threading.excepthook = die
    nfc.clf.udp.Device._bind_socket = bind_host_only

    def on_startup(llc: LogicalLinkController) -> LogicalLinkController:
        if role == "target":
            listener = new_socket(llc)
            listener.bind(NAME)
            listener.listen(1)
            threading.Thread(target=serve, args=(listener,), daemon=True).start()
        return llc

    def on_connect(llc: LogicalLinkController) -> bool:
        if role == "initiator":
            threading.Thread(target=obey, args=(llc,), daemon=True).start()
        return True

    # The long time-outs cost nothing, and let the link outlast a busy machine.
    options = {"role": role, "miu": MIU, "lto": 2500, "rwt": 12, "on-startup": on_startup, "on-connect": on_connect}
    with nfc.ContactlessFrontend(f"udp:{host}:{port}") as frontend:
        frontend.connect(llcp=options)
    os._exit(1)  # the link is not meant to end


if __name__ == "__main__":
    main()
