// The page of a collection has other data at each reload, so the choice is stored under a key that
// stays. Micrographs are stored by name, and classes hold only for the fit that they were chosen in.
const fit = Number(byId("live").dataset.fit);
const liveKey = `aspire-ace live ${location.pathname}`;
const fullName = ({ name }) => atlas.folder + name;
data.command += ` --fit ${fit}`;
let wasReset = false;
try {
  const stored = JSON.parse(localStorage.getItem(liveKey));
  if (stored) {
    const places = micrographs.filter((each) => stored.names.includes(fullName(each))).map(({ place }) => place);
    state = { ...stored.state, micrographs: places };
    if (stored.fit !== fit) state.isKept = firstState().isKept;
    wasReset = stored.wasReset || (stored.fit !== fit && stored.hasClasses);
  }
} catch {
  // Where the browser stores nothing, the choice lasts until the page is reloaded.
}
views.push(() => {
  const hasClasses = String(state.isKept) !== String(firstState().isKept);
  // The notice stays until the reader has changed something, and so has seen the page.
  wasReset &&= !earlierStates.length;
  byId("classes-changed")?.toggleAttribute("hidden", !wasReset);
  const names = state.micrographs.map((place) => fullName(micrographs[place]));
  try {
    localStorage.removeItem(storageKey);
    localStorage.setItem(liveKey, JSON.stringify({ fit, state, names, hasClasses, wasReset }));
  } catch {
    // As above.
  }
});
