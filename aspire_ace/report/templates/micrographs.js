// The table of micrographs, with its ticks and its maps.
const ROWS_A_PAGE = 12;
const headings = [...document.querySelectorAll("#micrographs th[data-column]")];
const sorted = [...micrographs];
let rows = [];

const formats = {
  name: (name) => name,
  mean_contrast: (mean) => mean.toFixed(3),
  particles: thousands,
  defocus_um: (defocus) => defocus.toFixed(2),
  // Rounded down, so that a limit of the share that is shown keeps the micrograph.
  good_share: (share) => (Math.floor(1000 * share + 1e-9) / 1000).toFixed(3),
};
const missing = (column) => (column === "mean_contrast" ? "no good pick" : "–");
const format = (micrograph, column) =>
  micrograph[column] === null ? missing(column) : formats[column](micrograph[column]);

// Names enter the page only here, and as text. A long one may break after its separators.
function add(parent, tag, text = "", className = "") {
  const element = Object.assign(document.createElement(tag), { className });
  for (const piece of text.match(/[^_/]+[_/]*|[_/]+/g) ?? []) {
    element.append(piece, document.createElement("wbr"));
  }
  if (element.lastChild) element.lastChild.remove();
  return parent.appendChild(element);
}

const view = { column: null, direction: 1, first: 0 };
const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

function sortBy(column) {
  const direction = view.column === column ? -view.direction : 1;
  Object.assign(view, { column, direction, first: 0 });
  const compare = column === "name" ? naturalOrder : (a, b) => a - b;
  // A micrograph with no good pick has no mean contrast, and counts as the lowest.
  sorted.sort(({ [column]: a }, { [column]: b }) =>
    direction * (a === null || b === null ? (b === null) - (a === null) : compare(a, b)),
  );
  for (const heading of headings) {
    const order = direction > 0 ? "ascending" : "descending";
    heading.setAttribute("aria-sort", heading.dataset.column === column ? order : "none");
  }
  show();
}

function show() {
  const wanted = byId("find").value.trim().toLowerCase();
  const found = sorted.filter(({ name }) => (atlas.folder + name).toLowerCase().includes(wanted));
  const shown = found.slice(view.first, view.first + ROWS_A_PAGE);
  const last = view.first + shown.length;
  byId("showing").textContent = found.length
    ? `${thousands(view.first + 1)}–${thousands(last)} of ${thousands(found.length)}`
    : "No match";
  byId("previous").disabled = view.first === 0;
  byId("next").disabled = last === found.length;

  const body = document.querySelector("#micrographs tbody");
  body.replaceChildren();
  byId("maps")?.replaceChildren();
  rows = shown.map((micrograph) => addRow(body, micrograph));
  if (atlas.maps) shown.forEach(addMap);
  showTicks();
}

function showTicks() {
  const share = parseShare(state.shareText).limit;
  for (const { row, box, micrograph } of rows) {
    const isUnder = isUnderShare(micrograph, { share });
    box.checked = !isUnder && !state.micrographs.includes(micrograph.place);
    box.disabled = isUnder || !micrograph.cells;
    row.classList.toggle("dropped", !box.checked);
  }
}

function addRow(body, micrograph) {
  const row = add(body, "tr");
  row.title = atlas.folder + micrograph.name;
  for (const { dataset: { column } } of headings) {
    const cell = add(row, "td", format(micrograph, column));
    if (column === "mean_contrast" && micrograph[column] !== null) {
      const [low, high] = atlas.range;
      const place = Math.min(Math.max((micrograph[column] - low) / (high - low), 0), 1);
      const swatch = add(cell, "i", "", "swatch");
      swatch.style.background = atlas.shades[Math.round(place * (atlas.shades.length - 1))];
    }
  }
  const box = Object.assign(add(add(add(row, "td"), "label"), "input"), { type: "checkbox" });
  box.setAttribute("aria-label", `Keep ${micrograph.name}`);
  box.addEventListener("change", () =>
    change(() => (state.micrographs = withItem(state.micrographs, micrograph.place, !box.checked))),
  );
  return { row, box, micrograph };
}

function addMap(micrograph) {
  const figure = add(byId("maps"), "figure");
  figure.title = atlas.folder + micrograph.name;
  if (micrograph.points) {
    drawMap(add(figure, "canvas"), micrograph.points);
  } else {
    add(figure, "p", "No map in this page. aspire_ace.report.plot_micrograph draws any.", "absent");
  }
  const caption = add(figure, "figcaption");
  add(caption, "span", micrograph.name);
  add(caption, "b", format(micrograph, "mean_contrast"));
}

// A particle is three characters: x and y from 0 to 255, then its shade or, past those, its flag.
function drawMap(canvas, points) {
  const [zoom, margin] = [2, 10];
  const [width, height] = atlas.maps.extent.map((side) => Math.max(side, 64) + 2 * margin);
  Object.assign(canvas, { width: zoom * width, height: zoom * height });
  const pen = canvas.getContext("2d");
  pen.scale(zoom, zoom);
  const radius = Math.min(Math.max(0.27 * Math.sqrt((3 * width * height) / points.length), 1.5), 7);
  for (let i = 0; i < points.length; i += 3) {
    const [x, y] = [points.charCodeAt(i) + margin, points.charCodeAt(i + 1) + margin];
    const mark = points.charCodeAt(i + 2);
    const flag = ["empty", "outlier", "invalid"][mark - atlas.shades.length];
    pen.beginPath();
    if (flag === "outlier" || flag === "invalid") {
      const turn = flag === "outlier" ? Math.PI / 4 : 0;
      const [u, v] = [radius * Math.cos(turn), radius * Math.sin(turn)];
      for (const [dx, dy] of [[u, v], [-v, u]]) {
        pen.moveTo(x - dx, y - dy);
        pen.lineTo(x + dx, y + dy);
      }
    } else {
      pen.arc(x, y, flag ? 0.75 * radius : radius, 0, 2 * Math.PI);
    }
    if (!flag) {
      pen.fillStyle = atlas.shades[mark];
      pen.fill();
    }
    pen.lineWidth = flag ? 1.2 : 0.6;
    pen.strokeStyle = flag ? "#1c2530" : "#0006";
    pen.stroke();
  }
}

function turnTo(first) {
  view.first = first;
  show();
}

for (const heading of headings) heading.addEventListener("click", () => sortBy(heading.dataset.column));
byId("find").addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(view.first - ROWS_A_PAGE));
byId("next").addEventListener("click", () => turnTo(view.first + ROWS_A_PAGE));
for (const link of document.querySelectorAll("#ruined a")) {
  link.addEventListener("click", () => {
    byId("find").value = link.textContent;
    turnTo(0);
  });
}
const shareField = byId("share-field");
shareField.addEventListener("input", () => change(() => (state.shareText = shareField.value), shareField));
views.push(({ totals, share }) => {
  if (shareField.value !== state.shareText) shareField.value = state.shareText;
  shareField.setAttribute("aria-invalid", Boolean(share.error));
  byId("share-note").textContent = share.error ?? "";
  byId("micrographs-dropped").textContent = `Your choice drops ${thousands(totals.micrographs)} of ${thousands(atlas.total)}.`;
  showTicks();
});
sortBy("mean_contrast");
