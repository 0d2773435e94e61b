// A live page asks the file for its edition, through a hidden frame, and loads it only if that is new.

const ASK_MS = 60000;

function reload() {
  remember(state, { scroll: window.scrollY, focus: document.activeElement.id });
  location.reload();
}

/** Go back to where the reader was before `reload`. */
function resume({ scroll, focus }) {
  if (scroll !== undefined) window.scrollTo(0, scroll);
  byId(focus)?.focus({ preventScroll: true });
}

let asking = null; // the frame that has not answered yet

function askForEdition() {
  if (asking) return reload(); // Some servers forbid frames, and the page must not go stale.
  const src = Object.assign(new URL(location.href), { search: `edition=${Date.now()}`, hash: "" }).href;
  asking = document.body.appendChild(element("iframe", { src, hidden: true }));
}

function startLive() {
  window.addEventListener("message", ({ source, data }) => {
    if (!asking || source !== asking.contentWindow) return;
    asking.remove();
    asking = null;
    if (data !== EDITION) reload();
  });
  setInterval(() => state.live && askForEdition(), ASK_MS);
}
