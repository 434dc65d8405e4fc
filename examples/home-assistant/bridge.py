"""Shows nfcsec's taps and verdicts in Home Assistant, over MQTT.

Each reader becomes a device with two event entities. Nothing is retained or queued: a
verdict that came again later would set off an automation for someone who has long gone.

    MQTT_USERNAME=door MQTT_PASSWORD=... python bridge.py broker.example
"""

import argparse
import http.client
import json
import os
import re
import socket
import sys
import time
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

SOCKET = os.environ.get("NFCSEC_SOCKET") or "/run/nfcsec/nfcsecd.sock"
ENTITIES = {"tap": ["admitted", "refused"], "verdict": ["granted", "denied"]}


def log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def get(route: str) -> http.client.HTTPResponse:
    daemon = http.client.HTTPConnection("localhost")
    daemon.sock = socket.socket(socket.AF_UNIX)
    daemon.sock.connect(SOCKET)
    daemon.request("GET", route, headers={"Connection": "close"})
    response = daemon.getresponse()
    if response.status != http.client.OK:
        raise OSError(f"the daemon says {response.read()!r}")
    return response


def slug(name: str) -> str:
    """Keeps to what a discovery topic allows, and two names apart."""
    return re.sub(r"[^A-Za-z0-9-]", lambda match: f"_{ord(match[0]):x}_", name)


def translate(event: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """Returns the entity that an event of the daemon is for, and its payload."""
    # A refused peer's name is only its claim, so no automation gets to see it.
    peer = event.get("channel", {}).get("peer", {})
    facts = {"service": event.get("service"), "badge": peer.get("name"), "member": event.get("member"), "reason": event.get("reason")}
    match event["event"]:
        case "open":
            return "tap", {"event_type": "admitted", **facts}
        case "refused":
            return "tap", {"event_type": "refused", **facts}
        case "verdict":
            return "verdict", {"event_type": "granted" if event["granted"] else "denied", **facts}
    return None


class Bridge:
    def __init__(self, node: str) -> None:
        self.node = node
        self.readers: frozenset[str] = frozenset()  # replaced whole, since two threads read it
        self.mqtt = Client(CallbackAPIVersion.VERSION2)
        self.mqtt.on_connect, self.mqtt.on_message = self.on_connect, self.on_birth
        self.mqtt.on_connect_fail = lambda *_: log("cannot reach the broker")
        self.mqtt.reconnect_delay_set(1, 10)

    def on_connect(self, _: Client, __: Any, ___: Any, result: ReasonCode, ____: Any) -> None:
        log(f"the broker says: {result}")
        self.mqtt.subscribe("homeassistant/status")
        self.announce()

    def on_birth(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.payload == b"online":  # Home Assistant has started, and knows nothing
            self.announce()

    def topic(self, reader: str, entity: str) -> str:
        return f"nfcsec/{slug(self.node)}/{slug(reader)}/{entity}"

    def announce(self) -> None:
        for reader in self.readers:
            device = f"nfcsec_{slug(self.node)}_{slug(reader)}"
            for entity, types in ENTITIES.items():
                config = {
                    "name": entity.capitalize(),
                    "unique_id": f"{device}_{entity}",
                    "state_topic": self.topic(reader, entity),
                    "event_types": types,
                    "device": {"identifiers": [device], "name": f"{self.node} {reader}", "manufacturer": "nfcsec"},
                }
                self.mqtt.publish(f"homeassistant/event/{device}/{entity}/config", json.dumps(config))

    def follow(self) -> None:
        with get("/v1/events") as events, get("/v1/status") as status:
            self.readers = frozenset(reader["name"] for reader in json.load(status)["readers"])
            self.announce()
            for line in events:
                event = json.loads(line)
                if event.get("reader") and event["reader"] not in self.readers:  # a reload has added it
                    self.readers |= {event["reader"]}
                    self.announce()
                if translated := translate(event):
                    self.mqtt.publish(self.topic(event["reader"], translated[0]), json.dumps(translated[1]), qos=0, retain=False)


def main() -> None:
    parser = argparse.ArgumentParser(description="Publish nfcsec's taps and verdicts for Home Assistant.")
    parser.add_argument("broker", help="the MQTT broker's host")
    parser.add_argument("--port", type=int, help="default: 1883, or 8883 with --ca")
    parser.add_argument("--ca", help="use TLS, and trust the CA in this file")
    parser.add_argument("--node", default=socket.gethostname(), help="this machine's name in topics")
    args = parser.parse_args()
    bridge = Bridge(args.node)
    bridge.mqtt.username_pw_set(os.environ.get("MQTT_USERNAME"), os.environ.get("MQTT_PASSWORD"))
    if args.ca:
        bridge.mqtt.tls_set(args.ca)
    bridge.mqtt.connect_async(args.broker, args.port or (8883 if args.ca else 1883))
    bridge.mqtt.loop_start()
    while True:
        try:
            bridge.follow()
        except (OSError, ValueError, http.client.HTTPException) as error:
            log(f"{SOCKET}: {error}")
        time.sleep(1)


if __name__ == "__main__":
    main()
