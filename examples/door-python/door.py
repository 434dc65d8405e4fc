"""A door controller, with the stock websockets package and nothing from nfcsec.

It admits the badges that it is given by name, runs a command to unlock, and tells
the badge the result.

    python door.py badge-1,badge-2 /usr/local/bin/unlock
"""

import contextlib
import json
import os
import subprocess
import sys
import time
from typing import Any

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import unix_connect

SOCKET = os.environ.get("NFCSEC_SOCKET") or "/run/nfcsec/nfcsecd.sock"
CHANNEL = "ws://localhost/v1/services/door/channel"


def log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def decide(peer: dict[str, Any], allowed: list[str], unlock: list[str]) -> str:
    if not peer["authenticated"] or peer.get("name") not in allowed:
        return "denied"
    try:
        subprocess.run(unlock, check=True, timeout=30)
    except (OSError, subprocess.SubprocessError) as error:
        log(f"unlocking: {error}")
        return "out of order"
    return "welcome"


def one_tap(allowed: list[str], unlock: list[str]) -> None:
    # A local socket needs no keepalive, and a slow command could make one fail.
    with unix_connect(SOCKET, CHANNEL, ping_interval=None) as socket:
        for message in socket:
            if isinstance(message, bytes):
                continue  # from the badge, which has nothing to tell this door
            event = json.loads(message)
            if event["event"] == "refused":
                log(f"refused: {event['reason']}")
            elif event["event"] == "open":
                peer = event["channel"]["peer"]
                result = decide(peer, allowed, unlock)
                log(f"{peer.get('name')!r}: {result}")  # !r, since the name is the peer's text
                with contextlib.suppress(ConnectionClosed):  # the end event will say why
                    socket.send(result.encode())
                    socket.send(json.dumps({"event": "end"}))
            elif event["event"] == "end" and event["reason"] != "closed":
                log(f"ended early: {event['reason']}")


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit("usage: door.py NAME[,NAME...] COMMAND [ARGUMENT...]")
    while True:
        try:
            one_tap(sys.argv[1].split(","), sys.argv[2:])
        except InvalidStatus as error:
            log(f"the daemon says {bytes(error.response.body)!r}")
            time.sleep(1)
        except (OSError, WebSocketException) as error:
            log(f"no daemon at {SOCKET}: {error}")
            time.sleep(1)


if __name__ == "__main__":
    main()
