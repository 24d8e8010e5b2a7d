// @ts-check
"use strict";

const PERIOD_MS = 2000;
const PATIENCE_MS = 5000;

/**
 * Swaps in a fresh page, or says that the one on show is old.
 * @returns {Promise<void>}
 */
async function refresh() {
  const lost = /** @type {HTMLElement} */ (document.getElementById("lost"));
  try {
    // Not `location.href`: fetch refuses an address that carries a password.
    const address = location.origin + location.pathname;
    const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = page.querySelector("main");
    if (!answer.ok || !main) throw new Error(answer.statusText);
    document.querySelector("main")?.replaceWith(main);
    document.title = page.title;
    lost.hidden = true;
  } catch {
    document.title = "volmon: no answer";
    lost.hidden = false;
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
