"""nfcpy as an ISO-DEP reader, which expects each APDU to come back reversed.

It makes one tap for each line of standard input, a JSON object of options, and
prints one line of JSON about it.
"""

import json
import random
import sys
import time
from typing import Any

import loopback
import nfc.clf
import nfc.tag

PATIENCE = 20.0

Options = dict[str, Any]


def discover(clf: nfc.ContactlessFrontend) -> nfc.tag.Tag:
    """Polls until a card is active: nfcpy waits only 30 ms for an ATS."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        found = clf.sense(nfc.clf.RemoteTarget("106A"))
        if found and (tag := nfc.tag.activate(clf, found)):
            return tag
    sys.exit("no card was found")


def tap(clf: nfc.ContactlessFrontend, sizes: list[int]) -> Options:
    """Sends APDUs of the given sizes, with a presence check after each."""
    tag = discover(clf)
    source = random.Random(0)
    for size in sizes:
        command = source.randbytes(size)
        if tag.transceive(command) != command[::-1]:
            sys.exit(f"a wrong answer to {size} octets")
        if not tag.is_present:
            sys.exit("the presence check failed")
    clf.device.mute()
    return {"type": tag.type, "apdus": len(sizes)}


def main() -> None:
    for line in sys.stdin:
        options = json.loads(line)
        with loopback.frontend(int(options["port"])) as clf:
            report = tap(clf, options["sizes"])
        print(json.dumps(report))


if __name__ == "__main__":
    main()
