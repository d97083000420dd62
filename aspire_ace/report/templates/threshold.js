const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("threshold-data").textContent);
const thousands = (n) => n.toLocaleString("en-US");

// A limit is null or one of the stops, at which the counts are known exactly.
const [lower, upper] = ["min", "max"].map((name, i) => ({
  option: `--${name}-contrast`,
  limit: data.limits[i],
  handle: byId(`${name}-handle`),
  field: byId(`${name}-field`),
  veil: byId(`${name}-veil`),
  dropped: byId(`${name}-dropped`),
}));
lower.end = Number(lower.handle.min);
upper.end = Number(upper.handle.max);

function digits(limit) {
  const short = limit.toFixed(data.decimals);
  return Number(short) === limit ? short : String(limit);
}

function setLimit(side, value) {
  const nearer = (a, b) => (Math.abs(b - value) < Math.abs(a - value) ? b : a);
  side.limit = value === null ? null : data.stops.reduce(nearer);
  if (lower.limit !== null && upper.limit !== null && lower.limit > upper.limit) {
    side.limit = (side === lower ? upper : lower).limit;
  }
  show();
}

function show() {
  const below = lower.limit === null ? 0 : data.below[data.stops.indexOf(lower.limit)];
  const above = upper.limit === null ? 0 : data.ok - data.atOrBelow[data.stops.indexOf(upper.limit)];
  const kept = data.ok - below - above;
  const share = kept === data.total ? 100 : Math.min((100 * kept) / data.total, 99.9).toFixed(1);
  byId("kept").textContent = thousands(kept);
  byId("kept-share").textContent = `of ${thousands(data.total)} particles (${share}%)`;
  lower.dropped.textContent = thousands(below);
  upper.dropped.textContent = thousands(above);

  const options = [];
  for (const side of [lower, upper]) {
    const place = side.limit ?? side.end;
    const covered = Math.abs(Math.min(Math.max(place, lower.end), upper.end) - side.end);
    side.handle.value = place;
    side.field.value = side.limit === null ? "" : digits(side.limit);
    side.veil.hidden = side.limit === null;
    side.veil.style.width = `${(100 * covered) / (upper.end - lower.end)}%`;
    if (side.limit !== null) options.push(side.option, digits(side.limit));
  }
  // Where the handles meet, the one on top must be the one with room to move.
  lower.handle.style.zIndex = lower.handle.valueAsNumber > (lower.end + upper.end) / 2 ? 1 : 0;
  byId("command").textContent = [data.command, ...options, "--overwrite"].join(" ");
  byId("copy").textContent = "Copy";
}

for (const side of [lower, upper]) {
  side.handle.addEventListener("input", () => {
    const value = side.handle.valueAsNumber;
    setLimit(side, Math.abs(value - side.end) < 0.99 * data.step ? null : value);
  });
  side.field.addEventListener("change", () => {
    setLimit(side, side.field.value === "" ? null : side.field.valueAsNumber);
  });
}

byId("copy").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(byId("command").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // Browsers keep the clipboard from pages served without TLS.
    getSelection().selectAllChildren(byId("command"));
    byId("copy").textContent = "Selected";
  }
});

show();
