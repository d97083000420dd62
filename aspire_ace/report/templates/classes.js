// The classes. Looking at one is apart from choosing it.
// The cards are grouped by view. `indices` has each one's place in the state, which goes by number.
const cards = [...document.querySelectorAll("#class-grid .class")];
const indices = cards.map((card) => Number(card.id.replace("class-", "")) - 1);
const boxes = cards.map((card) => card.querySelector("input"));
const field = byId("class-field");
// The place of the class whose members are shown, which is the one that Tab stops at.
let current = 0;
let lastTicked = 0;

function show() {
  cards.forEach((card, i) => {
    boxes[i].checked = state.isKept[indices[i]];
    boxes[i].tabIndex = i === current ? 0 : -1;
    card.classList.toggle("dropped", !boxes[i].checked);
    card.setAttribute("aria-current", i === current);
    byId(`members-${indices[i] + 1}`).hidden = i !== current;
  });
  byId("members-title").textContent = `Class ${indices[current] + 1}`;
  byId("members-toggle").textContent = boxes[current].checked ? "Drop" : "Bring back";
  if (document.activeElement === field) return;
  field.value = ranges(classNumbers.filter((k) => state.isKept[k - 1]));
  byId("class-note").textContent = "";
}

function lookAt(place) {
  current = Math.min(Math.max(place, 0), cards.length - 1);
  show();
}

function tick(first, last, isKept) {
  const ticked = indices.slice(Math.min(first, last), Math.max(first, last) + 1);
  change(() => ticked.forEach((index) => (state.isKept[index] = isKept)));
}

// The ranges in a list as `select` reads it, or null if it is none or names no class of this run.
function parseRanges(text) {
  const plain = text.normalize("NFKC").replace(/\s*(?:[-‐-―−]|\.\.|\bto\b)\s*/gi, "-");
  const spans = (plain.match(/[^\s,;[\]()]+/g) ?? []).map((item) => {
    const [, first, last] = item.match(/^(\d+)(?:-(\d+))?$/) ?? [];
    return [Number(first), Number(last ?? first)];
  });
  return spans.every(([first, last]) => 1 <= first && first <= last && last <= cards.length) ? spans : null;
}

cards.forEach((card, i) => {
  card.querySelector("button").addEventListener("click", () => {
    lookAt(i);
    boxes[i].focus({ preventScroll: true });
  });
  boxes[i].addEventListener("click", ({ shiftKey }) => {
    current = i;
    tick(shiftKey ? lastTicked : i, i, boxes[i].checked);
    lastTicked = i;
  });
});
onArrows(byId("class-grid"), (card) => {
  lookAt(cards.indexOf(card));
  boxes[current].focus({ preventScroll: true });
  card.scrollIntoView({ block: "nearest" });
});
field.addEventListener("input", () => {
  const spans = parseRanges(field.value);
  byId("class-note").textContent = spans ? "" : `Type classes from 1 to ${cards.length}, such as 1-3,7.`;
  const isListed = (k) => spans.some(([first, last]) => first <= k && k <= last);
  if (spans) change(() => (state.isKept = classNumbers.map(isListed)), field);
});
field.addEventListener("blur", () => byId("class-note").textContent || show());
byId("no-class").addEventListener("click", () => tick(0, cards.length - 1, false));
byId("all-classes").addEventListener("click", () => tick(0, cards.length - 1, true));
byId("members-toggle").addEventListener("click", () => tick(current, current, !boxes[current].checked));
byId("previous-class").addEventListener("click", () => lookAt(current - 1));
byId("next-class").addEventListener("click", () => lookAt(current + 1));
views.push(show);
