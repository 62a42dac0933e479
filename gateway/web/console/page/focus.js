// A row that moves or goes takes the focus with it. This puts it back, or as near as can be.

let trail = [];

addEventListener("focusin", (event) => (trail = event.composedPath().filter((node) => node instanceof HTMLElement)));
addEventListener("pointerdown", () => (trail = []), true);

new MutationObserver(() => {
  if (document.activeElement !== document.body) return;
  for (const node of trail.filter((each) => each.isConnected)) {
    node.focus({ preventScroll: true });
    if (document.activeElement === node) return;
  }
}).observe(document.body, { childList: true, subtree: true });
