/** @type {Record<string, {sign: string, title: string, hint: string}>} */
const views = {
  offline: { sign: "!", title: "Out of service", hint: "Please ask at the desk" },
  waiting: { sign: ")))", title: "Tap your badge", hint: "Hold it on the reader" },
  welcome: { sign: "✓", title: "Welcome", hint: "" },
  refused: { sign: "✕", title: "Badge refused", hint: "" },
};

/** @param {{state: string, detail: string}} view */
function show({ state, detail }) {
  const { sign, title, hint } = views[state];
  document.body.className = state;
  // The detail may be a name that the peer chose, so it is only ever text.
  for (const [id, text] of Object.entries({ sign, title, detail: detail || hint })) {
    document.getElementById(id)?.replaceChildren(text);
  }
}

const events = new EventSource("/events");
events.onmessage = (event) => show(JSON.parse(event.data));
events.onerror = () => show({ state: "offline", detail: "" });
