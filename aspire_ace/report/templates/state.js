// The state of the controls, with its history for Undo and its copy that outlasts a reload.
const firstState = () => ({
  isKept: data.isJunk.map((isJunk) => !isJunk),
  reasons: [],
  micrographs: [],
  shareText: "",
  texts: data.limits.map((limit) => (limit === null ? "" : digits(limit))),
  centre: false,
});
const withItem = (list, item, isIn) => [...list.filter((each) => each !== item), ...(isIn ? [item] : [])];

// The fields keep what was typed. This gives the limit that a text stands for, or why there is none.
function parse(text) {
  const plain = text.trim().replace(",", ".").replace("−", "-");
  if (/^[+-]?\.?$/.test(plain)) return { limit: null };
  const limit = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
  return Number.isFinite(limit) ? { limit } : refused(`“${text}” is not a number.`);
}

const refused = (error) => ({ limit: null, error });

function parseContrast(text) {
  const { limit: value, error } = parse(text);
  if (value === null || data.limits.includes(value)) return { limit: value, error };
  if (Math.abs(value) > data.largestLimit) return refused(`This page counts limits up to ${data.largestLimit}.`);
  const limit = Number(value.toFixed(data.decimals));
  return limit === value ? { limit } : { limit, note: `${text} is rounded to ${digits(limit)}.` };
}

function parseShare(text) {
  const parsed = parse(text);
  if (parsed.limit < 0 || parsed.limit > 1) return refused("A share lies from 0 to 1, such as 0.5.");
  const largest = atlas?.cells.largestShare;
  return parsed.limit > largest ? refused(`This page counts shares up to ${Math.floor(1000 * largest) / 1000}.`) : parsed;
}

// A new run in the same folder has other data, and so does not inherit the choice.
let digest = 0;
for (const text of dataTexts) for (let i = 0; i < text.length; i++) digest = (31 * digest + text.charCodeAt(i)) | 0;
const storageKey = `aspire-ace ${location.pathname} ${digest}`;
let state = firstState();
try {
  state = JSON.parse(localStorage.getItem(storageKey)) ?? state;
} catch {
  // Where the browser stores nothing, the choice lasts until the page is closed or reloaded.
}

// Each part of the page adds a function that shows the state.
const views = [];
const earlierStates = [];
let lastField = null;

// All that is typed in one `field` before it is left, or dragged in one go, is one step to undo.
function change(edit, field = null) {
  const before = JSON.stringify(state);
  edit?.();
  if (JSON.stringify(state) !== before) {
    if (!field || field !== lastField) earlierStates.push(before);
    lastField = field;
  }
  try {
    localStorage.setItem(storageKey, JSON.stringify(state));
  } catch {
    // As above.
  }
  const [limits, share] = [state.texts.map(parseContrast), parseShare(state.shareText)];
  const choice = { ...state, low: limits[0].limit, high: limits[1].limit, share: share.limit };
  const totals = count(choice);
  for (const view of views) view({ choice, totals, limits, share });
  byId("undo").disabled = !earlierStates.length;
}

function undo() {
  if (earlierStates.length) state = JSON.parse(earlierStates.pop());
  lastField = null;
  change();
}

document.addEventListener("change", () => (lastField = null));
byId("undo").addEventListener("click", undo);
byId("reset").addEventListener("click", () => change(() => (state = firstState())));
document.addEventListener("keydown", ({ key, ctrlKey, metaKey, target }) => {
  if (key === "z" && (ctrlKey || metaKey) && !target.matches("[type=text], [type=search]")) undo();
});
