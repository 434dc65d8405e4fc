"""libosdp as an access-control panel on a pseudo-terminal, for osdp_test.go.

    python panel.py LINK

LINK is made to lead to the reader's end of the line. Each line of input is a key in hex,
or "plain", with which a new panel takes over; or "rekey", "pause" or "resume".
"""

import math
import os
import queue
import sys
import threading
import time
import tty

import osdp

ADDRESS = 5
# After one late answer libosdp leaves a reader alone for five minutes, so a panel that has had no
# secure channel for this many seconds is started afresh.
RETRY = 3


class Line(osdp.Channel):
    def __init__(self, link):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        os.symlink(os.ttyname(self.slave), link)
        self.heard = b""

    def read(self, max_bytes):
        try:
            data = os.read(self.master, max_bytes)
        except BlockingIOError:
            return b""
        self.heard += data
        return data

    def write(self, buf):
        return os.write(self.master, buf)

    def flush(self):
        pass


def say(*words):
    print(*words, flush=True)


def start(line, key):
    def on_event(_, event):
        if isinstance(event, osdp.events.CardRead):
            bits = f"{int.from_bytes(event.data):032b}"[: event.bits]
            say("card", bits, "in the clear" if event.data in line.heard else "encrypted")
        return 0

    def on_settled(_, command, status):
        say(type(command).__name__, status.name)

    secure = {} if key == "plain" else {"scbk": bytes.fromhex(key), "flags": [osdp.LibFlag.EnforceSecure]}
    panel = osdp.ControlPanel([osdp.PDInfo(ADDRESS, line, **secure)], osdp.LogLevel.Warning, on_event, on_settled)
    panel.start()
    return panel


def main():
    line, orders = Line(sys.argv[1]), queue.Queue()
    threading.Thread(target=lambda: [orders.put(order.strip()) for order in sys.stdin], daemon=True).start()
    say("wired")
    panel, key, secure, give_up = None, None, False, math.inf

    def take_over():
        nonlocal panel, give_up
        if panel:
            panel.teardown()
        line.read(4096)  # a late answer to the panel before
        panel, give_up = start(line, key), time.monotonic() + RETRY

    while True:
        if secure != (secure := bool(panel and panel.is_sc_active(ADDRESS))) and secure:
            say("secure")
        if secure and give_up != math.inf:
            give_up = time.monotonic() + RETRY
        if time.monotonic() > give_up:
            take_over()
        try:
            order = orders.get(timeout=0.05)
        except queue.Empty:
            continue
        if order == "rekey":
            panel.submit_command(ADDRESS, osdp.commands.Keyset(data=os.urandom(16)))
        elif order == "pause":
            panel.stop()
            give_up = math.inf
        elif order == "resume":
            panel.start()
            give_up = time.monotonic() + RETRY
        else:
            key = order
            take_over()
        say("done", order)


main()
