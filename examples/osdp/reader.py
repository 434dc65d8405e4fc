"""Makes nfcsec a card reader on an access-control panel's OSDP bus.

Each badge in the table is reported as a 26-bit card, and only inside OSDP's secure
channel. The panel decides, and drives the lock.

    python reader.py /dev/ttyUSB0 --address 1 --key osdp.key --cards cards.csv
"""

import argparse
import contextlib
import csv
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import osdp
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import unix_connect

SOCKET = os.environ.get("NFCSEC_SOCKET") or "/run/nfcsec/nfcsecd.sock"
# A card that the panel has not fetched in this many seconds is taken back, or
# the door would open later for nobody.
FETCH_TIME = 2


def log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def wiegand26(facility: int, number: int) -> bytes:
    """Even parity of the first 12 bits, 8 of facility, 16 of number, and odd parity of the last 12."""
    if not (0 <= facility <= 255 and 0 <= number <= 65535):
        raise ValueError("a facility is 0 to 255, and a number 0 to 65535")
    body = facility << 16 | number
    even, odd = (body >> 12).bit_count() % 2, 1 - (body & 0xFFF).bit_count() % 2
    return ((even << 25 | body << 1 | odd) << 6).to_bytes(4)


def read_cards(path: str) -> dict[str, bytes]:
    cards: dict[str, bytes] = {}
    with open(path, encoding="utf-8-sig", newline="") as file:
        table = csv.DictReader(file, restval="")
        if table.fieldnames != ["badge", "facility", "number"]:
            raise ValueError(f"{path}: the first line must be badge,facility,number")
        for row in table:
            try:
                badge, card = row["badge"].strip(), wiegand26(int(row["facility"]), int(row["number"]))
                if not badge or badge in cards or None in row:
                    raise ValueError("each badge needs one row, of three cells")
            except ValueError as error:
                raise ValueError(f"{path}: line {table.line_num}: {error}") from None
            cards[badge] = card
    return cards


def read_key(path: str) -> bytes:
    with contextlib.suppress(ValueError):
        if len(key := bytes.fromhex(Path(path).read_text())) == 16:
            return key
    raise ValueError(f"{path}: the secure channel's base key must be 32 hex digits")


class Reader:
    def __init__(self, port: str, baud: int, address: int, key: bytes) -> None:
        self.fetched = threading.Event()
        info = osdp.PDInfo(address, osdp.SerialChannel(port, baud), key, flags=[osdp.LibFlag.EnforceSecure], baud_rate=baud)
        can = osdp.Capability
        abilities = osdp.PDCapabilities([(can.CardDataFormat, 1, 0), (can.LEDControl, 1, 1), (can.AudibleControl, 1, 1)])
        self.device = osdp.PeripheralDevice(info, abilities, osdp.LogLevel.Warning, self.on_command, self.on_settled)

    def on_command(self, command: osdp.Command) -> None:
        self.device.get_command(-1)  # the library also queues each command, without bound
        # A new key or address would be lost at the next start, and the panel locked out.
        if isinstance(command, osdp.commands.Keyset | osdp.commands.Comset):
            raise osdp.NakError(osdp.NakCode.Record)

    def on_settled(self, _: osdp.Event, status: osdp.CompletionStatus) -> None:
        if status == osdp.CompletionStatus.Ok:
            self.fetched.set()

    def present(self, card: bytes) -> bool:
        self.fetched.clear()
        event = osdp.events.CardRead(format=osdp.CardFormat.Wiegand, data=card, bits=26)
        if self.device.is_sc_active() and self.device.submit_event(event):
            self.fetched.wait(FETCH_TIME)
            self.device.flush_events()
        return self.fetched.is_set()


def report(reader: Reader, cards: dict[str, bytes], peer: dict[str, Any]) -> str:
    if not peer["authenticated"] or peer.get("name") not in cards:
        return "This badge has no card number"
    return "Badge read" if reader.present(cards[peer["name"]]) else "The panel does not answer"


def one_tap(reader: Reader, cards: dict[str, bytes], url: str) -> None:
    with unix_connect(SOCKET, url, ping_interval=None) as socket:
        for message in socket:
            event = json.loads(message) if isinstance(message, str) else {}
            if event.get("event") == "open":
                peer = event["channel"]["peer"]
                result = report(reader, cards, peer)
                log(f"{peer.get('name')!r}: {result}")  # !r, since the name is the peer's text
                with contextlib.suppress(ConnectionClosed):  # the badge has left
                    socket.send(result.encode())
                    socket.send(json.dumps({"event": "end"}))


def main() -> None:
    parser = argparse.ArgumentParser(description="Report nfcsec badges to an OSDP panel as cards.")
    parser.add_argument("port", help="the serial port of the RS-485 bus")
    parser.add_argument("--baud", type=int, default=9600)
    parser.add_argument("--address", type=int, default=0, help="this reader's address on the bus")
    parser.add_argument("--key", required=True, help="a file with the secure channel's base key, in hex")
    parser.add_argument("--cards", required=True, help="the table of badges and card numbers")
    parser.add_argument("--reader", default="", help="the nfcsec reader to take badges from (default: all)")
    args = parser.parse_args()
    try:
        cards, reader = read_cards(args.cards), Reader(args.port, args.baud, args.address, read_key(args.key))
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    url = "ws://localhost/v1/services/door/channel?" + urlencode({"reader": args.reader})
    reader.device.start()
    try:
        while True:
            try:
                one_tap(reader, cards, url)
            except (OSError, WebSocketException) as error:
                log(f"{SOCKET}: {error}")
                time.sleep(1)
    finally:
        reader.device.teardown()


if __name__ == "__main__":
    main()
