"""nfcpy's NFC-DEP, with no LLCP above it, as an echo target or as an initiator.

It makes one link for each line of standard input, a JSON object of options, and
prints one line of JSON about it. A target first prints "listening".
"""

import json
import random
import sys
import time
from typing import Any

import loopback
import nfc.clf
import nfc.dep

GENERAL = b"nfcpy"
PATIENCE = 20.0
RATES = ("106A", "212F", "424F")

Options = dict[str, Any]


class Initiator(nfc.dep.Initiator):
    """Waits a second, not a tenth, for PSL_RES and RLS_RES: the machine may be busy."""

    def send_req_recv_res(self, req: object, timeout: float) -> object:
        return super().send_req_recv_res(req, max(timeout, 1.0))


def target(clf: nfc.ContactlessFrontend, options: Options) -> Options:
    """Answers each message with its reverse, until the initiator ends the link."""
    dep = nfc.dep.Target(clf)
    print("listening")
    general = None
    while general is None:
        # The long waiting time keeps ATN away: nfcpy answers it only inside exchange.
        general = dep.activate(PATIENCE, gbt=GENERAL, lrt=options["lr"], rwt=12)
    messages = 0
    try:
        data = dep.exchange(None, PATIENCE)
        while data is not None:
            messages += 1
            if options["rtox"] and dep.send_timeout_extension(2) != 2:
                sys.exit("RTOX was not granted")
            data = dep.exchange(data[::-1], PATIENCE)
    except nfc.clf.BrokenLinkError:
        sys.exit("the field dropped with no RLS")
    return {"general": general.decode(), "rate": dep.target.brty, "messages": messages}


def discover(clf: nfc.ContactlessFrontend, rate: str) -> nfc.clf.RemoteTarget:
    """Polls at one rate; left to itself, nfcpy would always find a target at 106A."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        if found := clf.sense(nfc.clf.RemoteTarget(rate)):
            return found
    sys.exit("no target was found")


def initiator(clf: nfc.ContactlessFrontend, options: Options) -> Options:
    """Sends messages of the given sizes, and expects the reverse of each."""
    dep = Initiator(clf)
    general = dep.activate(
        discover(clf, options["found"]),
        gbi=GENERAL,
        brs=RATES.index(options["rate"]),
        lri=options["lr"],
        did=options["did"] or None,
        nad=options["nad"] or None,
    )
    if general is None:
        sys.exit("activation failed")
    source = random.Random(0)
    for size in options["sizes"]:
        data = source.randbytes(size)
        if dep.exchange(data, PATIENCE) != data[::-1]:
            sys.exit(f"a wrong answer to {size} octets")
    dep.deactivate(release=options["release"])
    clf.device.mute()
    return {"general": general.decode(), "rate": dep.target.brty, "messages": len(options["sizes"])}


def main() -> None:
    role = {"target": target, "initiator": initiator}[sys.argv[1]]
    for line in sys.stdin:
        options = json.loads(line)
        with loopback.frontend(int(options["port"])) as clf:
            report = role(clf, options)
        print(json.dumps(report))


if __name__ == "__main__":
    main()
