// Shows a page in headless Chromium for kiosk_test.go.
//
//     node browser.js CHROMIUM URL SCREENSHOT_FOLDER
//
// For each state named on standard input it prints "watching", waits until the page is in
// that state, saves a screenshot, and prints what the page showed as a line of JSON.

import { join } from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

const [executablePath, url, folder] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
const page = await browser.newPage({ viewport: { width: 800, height: 480 } });
page.setDefaultTimeout(90_000);
page.on("pageerror", (error) => {
  throw error;
});
await page.goto(url);

for await (const state of createInterface({ input: process.stdin })) {
  const shown = page.waitForFunction(
    (state) =>
      document.body.className === state && {
        title: document.getElementById("title")?.innerText,
        detail: document.getElementById("detail")?.innerText,
        elements: document.querySelectorAll("main *").length,
        fits: document.documentElement.scrollWidth <= innerWidth && document.documentElement.scrollHeight <= innerHeight,
      },
    state,
  );
  console.log("watching");
  const view = await (await shown).jsonValue();
  await page.screenshot({ path: join(folder, `${state}.png`) });
  console.log(JSON.stringify(view));
}
await browser.close();
