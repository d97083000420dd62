// A page that is opened as a file cannot ask whether that has changed, so it reloads by the clock.
// It waits while the reader is at work, which would lose a turned map or a half-typed limit.
const [RELOAD_SECONDS, IDLE_SECONDS] = [15, 60];
let due = Date.now() + 1000 * RELOAD_SECONDS;
for (const type of ["pointerdown", "keydown", "wheel", "input"]) {
  addEventListener(type, () => (due = Date.now() + 1000 * IDLE_SECONDS), { capture: true, passive: true });
}
setInterval(() => {
  if (Date.now() >= due && !document.hidden && document.getElementById("reloads").checked) location.reload();
}, 1000);
