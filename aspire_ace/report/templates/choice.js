// The limits on contrast, the count of the picks that are kept, and the command.
const [lower, upper] = ["min", "max"].map((name) => ({
  handle: byId(`${name}-handle`),
  field: byId(`${name}-field`),
  veil: byId(`${name}-veil`),
}));
lower.end = Number(lower.handle.min);
upper.end = Number(upper.handle.max);
const step = Number(lower.handle.step);

views.push(({ choice, totals, limits, share }) => {
  const percent = totals.kept === data.total ? 100 : Math.min((100 * totals.kept) / data.total, 99.9).toFixed(1);
  byId("kept").textContent = thousands(totals.kept);
  byId("kept-share").textContent = `of ${thousands(data.total)} picks (${percent}%)`;
  for (const fate of ["class", "flag", "micrograph", "min", "max"]) {
    byId(`${fate}-dropped`).textContent = thousands(totals[fate]);
  }

  const errors = limits.map(({ error }) => error).filter(Boolean);
  if (choice.low !== null && choice.high !== null && choice.low > choice.high) {
    errors.push("The lower limit is above the upper one.");
  }
  byId("limit-notes").textContent = [...errors, ...limits.map(({ note }) => note).filter(Boolean)].join(" ");
  [lower, upper].forEach((side, i) => showLimit(side, state.texts[i], limits[i]));
  // Where the handles meet, the one on top must be the one with room to move.
  lower.handle.style.zIndex = lower.handle.valueAsNumber > (lower.end + upper.end) / 2 ? 1 : 0;
  byId("centre").checked = state.centre;

  if (share.error) errors.push(share.error);
  const fault = errors.length ? `Correct the limits first. ${errors.join(" ")}` : totals.kept ? "" : "Your choice keeps no pick.";
  byId("command").textContent = fault || [data.command, ...options(choice), "--overwrite"].join(" ");
  for (const button of document.querySelectorAll("[data-copies=command]")) button.disabled = Boolean(fault);
});

function showLimit(side, text, { limit, error }) {
  const place = limit ?? side.end;
  const covered = Math.abs(Math.min(Math.max(place, lower.end), upper.end) - side.end);
  side.handle.value = place;
  if (side.field.value !== text) side.field.value = text;
  side.field.setAttribute("aria-invalid", Boolean(error));
  side.veil.hidden = limit === null;
  side.veil.style.width = `${(100 * covered) / (upper.end - lower.end)}%`;
}

[lower, upper].forEach((side, i) => {
  const write = (text) => change(() => (state.texts[i] = text), side);
  side.handle.addEventListener("input", () => {
    const value = Number(side.handle.valueAsNumber.toFixed(data.handleDecimals));
    if (Math.abs(value - side.end) < 0.99 * step) return write("");
    // One handle stops at the other.
    const other = parseContrast(state.texts[1 - i]).limit ?? value;
    write(digits(side === lower ? Math.min(value, other) : Math.max(value, other)));
  });
  side.field.addEventListener("input", () => write(side.field.value));
  side.field.addEventListener("keydown", (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    const value = (parseContrast(state.texts[i]).limit ?? side.end) + direction * step;
    write(digits(Number(value.toFixed(data.decimals))));
  });
});
byId("centre").addEventListener("change", () => change(() => (state.centre = byId("centre").checked)));
