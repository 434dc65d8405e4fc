"""An nfcpy LLCP peer: llcp_peer.py PORT ROLE MIU WINDOW.

It echoes datagrams. Each line of input names a method of Peer, with its
arguments, and gets one line in answer.
"""

import hashlib
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

import loopback
import nfc.llcp
from nfc.llcp import DATA_LINK_CONNECTION, LOGICAL_DATA_LINK, Socket
from nfc.llcp.llc import LogicalLinkController

PREFIX = "urn:nfc:xsn:example.com:"


def spawn(work: Callable[..., None], *args: object) -> None:
    """Runs work in a thread; any error but the end of the link ends the program."""

    def run() -> None:
        try:
            work(*args)
        except nfc.llcp.Error:
            traceback.print_exc()

    threading.Thread(target=run, daemon=True).start()


def die(failure: threading.ExceptHookArgs) -> None:
    traceback.print_exception(failure.exc_value)
    os._exit(1)


def pattern(size: int) -> bytes:
    return bytes(i % 251 for i in range(size))


def send_all(socket: Socket, data: bytes) -> int:
    """Sends data in the largest PDUs that nfcpy allows, and returns that size."""
    miu: int = socket.getsockopt(nfc.llcp.SO_SNDMIU)
    for start in range(0, len(data), miu):
        socket.send(data[start : start + miu])
    return miu


class Peer:
    def __init__(self, miu: int, window: int) -> None:
        self.miu, self.window = miu, window
        self.leaving = False

    def stream(self) -> Socket:
        socket = Socket(self.llc, DATA_LINK_CONNECTION)
        socket.setsockopt(nfc.llcp.SO_RCVMIU, self.miu)
        socket.setsockopt(nfc.llcp.SO_RCVBUF, self.window)
        return socket

    def listen(self, name: str) -> Socket:
        socket = self.stream()
        socket.bind(PREFIX + name)
        socket.listen(2)
        return socket

    def on_startup(self, llc: LogicalLinkController) -> LogicalLinkController:
        self.llc = llc
        self.services = {name: self.listen(name) for name in ("echo", "sink")}
        self.datagrams = Socket(llc, LOGICAL_DATA_LINK)
        self.datagrams.bind(PREFIX + "datagrams")
        print("ready")
        return llc

    def on_connect(self, _llc: LogicalLinkController) -> bool:
        spawn(self.serve_datagrams)
        spawn(self.obey)
        return True

    def serve_echo(self) -> None:
        while (data := self.accepted.recv()) is not None:
            send_all(self.accepted, data)

    def serve_datagrams(self) -> None:
        while True:
            data, sender = self.datagrams.recvfrom()
            if data is None:
                return
            self.datagrams.sendto(data, sender)

    def obey(self) -> None:
        # Unbuffered, since a daemon thread must hold no lock when Python exits.
        with open(0, "rb", buffering=0, closefd=False) as commands:
            for line in commands:
                name, *args = line.decode().split()
                print(getattr(self, name)(*args))

    def accept(self, name: str) -> str:
        """A step of its own, since nfcpy may let data overtake its CC."""
        self.accepted = self.services[name].accept()
        return "accepted"

    def echo(self) -> str:
        spawn(self.serve_echo)
        return "echoing"

    def resolve(self, name: str) -> int:
        return int(self.llc.resolve(PREFIX + name))

    def refused(self, name: str) -> str:
        try:
            self.stream().connect(PREFIX + name)
        except nfc.llcp.ConnectRefused as refusal:
            return f"reason {refusal.reason}"
        return "connected"

    def ping(self, name: str, size: str) -> str:
        """Sends to an echo while reading from it, then disconnects."""
        socket, sent, got = self.stream(), pattern(int(size)), b""
        socket.connect(PREFIX + name)
        spawn(send_all, socket, sent)
        while len(got) < len(sent):
            got += socket.recv()
        miu = socket.getsockopt(nfc.llcp.SO_SNDMIU)
        socket.close()
        return f"same {got == sent} miu {miu}"

    def datagram(self, name: str, text: str) -> str:
        socket = Socket(self.llc, LOGICAL_DATA_LINK)
        socket.sendto(text.encode(), self.resolve(name))
        return str(socket.recvfrom()[0].decode())

    def flood(self, name: str, size: str) -> str:
        """Starts to send, and answers once the other end has said that it is busy."""
        socket = self.stream()
        socket.connect(PREFIX + name)
        spawn(send_all, socket, pattern(int(size)))
        while not socket.getsockopt(nfc.llcp.SO_SNDBSY):
            time.sleep(0.01)
        return "busy"

    def stall(self) -> str:
        self.accepted.setsockopt(nfc.llcp.SO_RCVBSY, True)
        self.accepted.send(b"!")  # this follows the RNR
        return "stalled"

    def waiting(self) -> bool:
        return bool(self.accepted.poll("recv", 0.3))

    def drain(self) -> str:
        self.accepted.setsockopt(nfc.llcp.SO_RCVBSY, False)
        digest = hashlib.sha256()
        while (data := self.accepted.recv()) is not None:
            digest.update(data)
        return digest.hexdigest()

    def leave(self) -> str:
        self.leaving = True
        return "leaving"


def main() -> None:
    threading.excepthook = die
    port, role, miu, window = sys.argv[1:]
    peer = Peer(int(miu), int(window))
    options = {
        "role": role,
        "miu": peer.miu,
        # Generous times, for a loaded machine.
        "lto": 2500,
        "rwt": 12,
        "on-startup": peer.on_startup,
        "on-connect": peer.on_connect,
    }
    with loopback.frontend(int(port)) as frontend:
        frontend.connect(llcp=options, terminate=lambda: peer.leaving)


if __name__ == "__main__":
    main()
