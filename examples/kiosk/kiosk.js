// A kiosk, with the stock ws package and nothing from nfcsec. It waits for badges,
// and tells its page what to show by server-sent events.
//
//     npm ci && PORT=8080 node kiosk.js

import { readFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { json } from "node:stream/consumers";
import WebSocket from "ws";

const socket = process.env.NFCSEC_SOCKET || "/run/nfcsec/nfcsecd.sock";
const files = new Map([
  ["/", { type: "text/html", name: "index.html" }],
  ["/page.js", { type: "text/javascript", name: "page.js" }],
  ["/page.css", { type: "text/css", name: "page.css" }],
]);

// What a visitor can do about each reason for a refusal. The log has the reason itself.
const tryAgain = "Please try again, and hold the badge still";
const ourFault = "Badges cannot be checked just now. Please ask at the desk";
const advice = new Map([
  ["untrusted", "This badge is not from here"],
  ["unknown-key", "This badge is not from here"],
  ["expired", "This badge has expired. Please have it renewed"],
  ["revoked", "This badge has been cancelled"],
  ["not-allowed", "This badge is not valid here"],
  ["rejected-by-peer", "This badge does not trust this kiosk"],
  ["timeout", tryAgain],
  ["protocol-error", tryAgain],
  ["too-many", tryAgain],
  ["revocation-unknown", ourFault],
  ["wrong-clock", ourFault],
  ["ttp-unavailable", ourFault],
  ["local-error", ourFault],
]);
const unsuitable = "This badge does not work here. Please ask at the desk";

/** @type {Set<import("node:http").ServerResponse>} */
const pages = new Set();
/** @type {NodeJS.Timeout | undefined} */
let timer;
let view = { state: "offline", detail: "" };
let connected = false;
let readerUp = false;

/** @param {"offline" | "waiting" | "welcome" | "refused"} state */
function show(state, detail = "") {
  view = { state, detail };
  for (const page of pages) page.write(`data: ${JSON.stringify(view)}\n\n`);
  clearTimeout(timer);
  if (state === "welcome" || state === "refused") timer = setTimeout(() => show(idle()), 4000);
}

function idle() {
  return connected && readerUp ? "waiting" : "offline";
}

// A welcome or a refusal stays up for its time, unless the kiosk goes out of service.
function review() {
  if ((view.state === "offline") !== (idle() === "offline")) show(idle());
}

async function watchReaders() {
  try {
    const response = await new Promise((resolve, reject) => {
      get({ socketPath: socket, path: "/v1/status", signal: AbortSignal.timeout(5000) }, resolve).on("error", reject);
    });
    const status = /** @type {{readers: {name: string, up: boolean}[], services: {name: string, readers: string[]}[]}} */ (await json(response));
    const ours = status.services.find((service) => service.name === "door")?.readers ?? [];
    readerUp = status.readers.some((reader) => reader.up && ours.includes(reader.name));
  } catch {
    readerUp = false; // waitForBadge says why
  }
  review();
  setTimeout(watchReaders, 1000);
}

function waitForBadge() {
  const ws = new WebSocket(`ws+unix:${socket}:/v1/services/door/channel`);
  let tapped = false;
  ws.on("open", () => {
    connected = true;
    review();
  });
  ws.on("message", (data, isBinary) => {
    if (isBinary) return; // from the badge, which has nothing to tell this kiosk
    const event = JSON.parse(data.toString());
    if (event.event === "refused") show("refused", advice.get(event.reason) ?? unsuitable);
    if (event.event !== "open") return;
    tapped = true;
    const { authenticated, name } = event.channel.peer;
    show(authenticated ? "welcome" : "refused", authenticated ? name : unsuitable);
    ws.send(Buffer.from(authenticated ? "welcome" : "denied"));
    ws.send(JSON.stringify({ event: "end" }));
  });
  ws.on("error", (error) => console.error(`${socket}: ${error.message}`));
  ws.on("close", () => {
    connected = tapped;
    review();
    setTimeout(waitForBadge, tapped ? 0 : 1000);
  });
}

const server = createServer((request, response) => {
  const file = files.get(request.url ?? "");
  // Another site could point its own name at this address, and read who taps.
  if (!/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(request.headers.host ?? "")) {
    response.writeHead(403).end();
  } else if (request.url === "/events") {
    response.writeHead(200, { "Content-Type": "text/event-stream" });
    response.write(`data: ${JSON.stringify(view)}\n\n`);
    pages.add(response.on("close", () => pages.delete(response)));
  } else if (file) {
    response.writeHead(200, { "Content-Type": file.type, "Content-Security-Policy": "default-src 'self'" });
    response.end(readFileSync(new URL(file.name, import.meta.url)));
  } else {
    response.writeHead(404).end();
  }
});

server.listen(Number(process.env.PORT ?? 8080), "127.0.0.1", () => {
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  console.log(`http://127.0.0.1:${port}/`);
  waitForBadge();
  watchReaders();
});
