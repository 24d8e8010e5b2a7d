// @ts-check
"use strict";

const PERIOD_MS = 2000;
const PATIENCE_MS = 5000;

/**
 * Puts a fresh part in the place of an old one, as unfolded and as far scrolled as that was.
 * @param {Element} old
 * @param {Element} fresh
 * @returns {void}
 */
function replace(old, fresh) {
  for (const fold of fresh.querySelectorAll("details")) {
    fold.open = document.getElementById(fold.id)?.hasAttribute("open") ?? false;
  }
  const scrolled = Array.from(old.querySelectorAll(".scroll"), (table) => table.scrollLeft);
  old.replaceWith(fresh);
  fresh.querySelectorAll(".scroll").forEach((table, place) => {
    table.scrollLeft = scrolled[place] ?? 0;
  });
}

/**
 * Brings a part up to date, but leaves the forms in it alone, since the reader may be typing.
 * @param {Element} old
 * @param {Element} fresh
 * @returns {void}
 */
function update(old, fresh) {
  if (old instanceof HTMLFormElement && fresh instanceof HTMLFormElement) {
    const [was, is] = [old, fresh].map((form) => new FormData(form).get("portfolio"));
    if (was === is) return;
  }
  if (!old.querySelector("form") || old.children.length !== fresh.children.length) {
    replace(old, fresh);
    return;
  }
  const parts = Array.from(old.children);
  Array.from(fresh.children).forEach((part, place) => {
    update(/** @type {Element} */ (parts[place]), part);
  });
}

/**
 * Swaps in a fresh page, or says that the one on show is old.
 * @returns {Promise<void>}
 */
async function refresh() {
  const lost = /** @type {HTMLElement} */ (document.getElementById("lost"));
  try {
    // Not `location.href`: fetch refuses an address that carries a password.
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const [old, fresh] = [document.querySelector("main"), page.querySelector("main")];
    if (!answer.ok || !old || !fresh) throw new Error(answer.statusText);
    update(old, fresh);
    document.title = page.title;
    lost.hidden = true;
  } catch {
    document.title = "volmon: no answer";
    lost.hidden = false;
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
