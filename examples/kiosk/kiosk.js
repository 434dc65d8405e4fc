// A kiosk, with the stock ws package and nothing from nfcsec. It waits for badges,
// and tells its page what to show by server-sent events.
//
//     npm ci && PORT=8080 node kiosk.js

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import WebSocket from "ws";

const socket = process.env.NFCSEC_SOCKET || "/run/nfcsec/nfcsecd.sock";
const files = new Map([
  ["/", { type: "text/html", name: "index.html" }],
  ["/page.js", { type: "text/javascript", name: "page.js" }],
  ["/page.css", { type: "text/css", name: "page.css" }],
]);

/** @type {Set<import("node:http").ServerResponse>} */
const pages = new Set();
/** @type {NodeJS.Timeout | undefined} */
let timer;
let view = { state: "offline", detail: "" };

/** @param {"offline" | "waiting" | "welcome" | "refused"} state */
function show(state, detail = "") {
  view = { state, detail };
  for (const page of pages) page.write(`data: ${JSON.stringify(view)}\n\n`);
  clearTimeout(timer);
  if (state === "welcome" || state === "refused") timer = setTimeout(() => show("waiting"), 4000);
}

function waitForBadge() {
  const ws = new WebSocket(`ws+unix:${socket}:/v1/services/door/channel`);
  let tapped = false;
  ws.on("open", () => view.state === "offline" && show("waiting"));
  ws.on("message", (data, isBinary) => {
    if (isBinary) return; // from the badge, which has nothing to tell this kiosk
    const event = JSON.parse(data.toString());
    if (event.event === "refused") show("refused", event.reason);
    if (event.event !== "open") return;
    tapped = true;
    const { authenticated, name } = event.channel.peer;
    show(authenticated ? "welcome" : "refused", authenticated ? name : "not authenticated");
    ws.send(Buffer.from(authenticated ? "welcome" : "denied"));
    ws.send(JSON.stringify({ event: "end" }));
  });
  ws.on("error", (error) => console.error(`${socket}: ${error.message}`));
  ws.on("close", () => {
    if (!tapped) show("offline");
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
});
