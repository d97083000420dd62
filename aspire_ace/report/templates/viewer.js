// The controls that turn the map and set its threshold.
const byId = (id) => document.getElementById(`map-${id}`);
const map = JSON.parse(byId("data").textContent);
const voxels = Uint8Array.from(atob(map.bytes), (character) => character.charCodeAt(0));
const [canvas, slider] = [byId("canvas"), byId("level")];
// The picture holds the first surface from any side, with a margin for lower thresholds.
const { places } = surface(voxels, map.size, map.level + 0.5);
let reach = map.size / 8;
for (let i = 0; i < places.length; i += 3) reach = Math.max(reach, 1.12 * Math.hypot(places[i], places[i + 1], places[i + 2]));
const KEY_TURN = Math.PI / 12;
// The map's directions that point right, up and at the viewer.
let axes, mesh, isCut;
let isWaiting = false;

function draw() {
  isWaiting = false;
  // Half a step keeps the level off the voxels' whole numbers.
  const level = slider.valueAsNumber + 0.5;
  mesh ??= surface(voxels, map.size, level);
  const width = Math.round(Math.min(Math.max(1.5, devicePixelRatio) * canvas.clientWidth, 800)) || 1;
  canvas.width = canvas.height = width;
  const image = new ImageData(width, width);
  paint(image, mesh, axes, reach, isCut ? 0 : Infinity);
  if (isCut) paintCut(image, voxels, map.size, level, axes, reach);
  canvas.getContext("2d").putImageData(image, 0, 0);
  byId("value").textContent = ((level / 255) * map.peak).toPrecision(3);
  byId("cut").setAttribute("aria-pressed", isCut);
  // The chart of views is Lambert's projection of the half with z above 0.
  const [x, y, z] = axes[2].map((each) => (axes[2][2] < 0 ? -each : each));
  byId("facing").setAttribute("cx", (100 * x) / Math.sqrt(1 + z));
  byId("facing").setAttribute("cy", (-100 * y) / Math.sqrt(1 + z));
}

function redraw() {
  if (!isWaiting) requestAnimationFrame(draw);
  isWaiting = true;
}

// Move the near side of the map right and up, by angles in radians.
function turn(...angles) {
  angles.forEach((angle, k) => {
    const [cos, sin, side, near] = [Math.cos(angle), Math.sin(angle), axes[k], axes[2]];
    axes[k] = side.map((each, i) => cos * each + sin * near[i]);
    axes[2] = near.map((each, i) => cos * each - sin * side[i]);
  });
  redraw();
}

function setLevel(level) {
  slider.value = level;
  mesh = null;
  redraw();
}

function reset() {
  axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  isCut = false;
  setLevel(map.level);
}

let grip = null;
canvas.addEventListener("pointerdown", (event) => {
  canvas.setPointerCapture(event.pointerId);
  grip = event;
});
canvas.addEventListener("pointermove", (event) => {
  if (grip?.pointerId !== event.pointerId) return;
  const perPixel = Math.PI / canvas.clientWidth;
  turn(perPixel * (event.clientX - grip.clientX), perPixel * (grip.clientY - event.clientY));
  grip = event;
});
canvas.addEventListener("lostpointercapture", () => (grip = null));
canvas.addEventListener("keydown", (event) => {
  const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
  const rise = { "+": 5, "=": 5, "-": -5 }[event.key];
  if (event.ctrlKey || event.altKey || event.metaKey || !(direction || rise)) return;
  event.preventDefault();
  if (direction) turn(...direction.map((each) => KEY_TURN * each));
  else setLevel(slider.valueAsNumber + rise);
});
slider.addEventListener("input", () => setLevel(slider.value));
byId("cut").addEventListener("click", () => {
  isCut = !isCut;
  redraw();
});
byId("reset").addEventListener("click", reset);
addEventListener("resize", redraw);

const side = 2 * reach * map.voxel;
const length = [500, 200, 100, 50, 20, 10].find((each) => each <= side / 3) ?? 5;
byId("bar").style.width = `${(100 * length) / side}%`;
byId("length").textContent = `${length} Å`;
reset();
