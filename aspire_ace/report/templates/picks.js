// The galleries: each pick's name, the rest of a long gallery, and keeping the picks of a reason.
const nameBar = byId("name-bar");
let named = null;
// The bar covers other picks, so it goes when its own is scrolled out of sight.
const watcher = new IntersectionObserver((entries) => entries.at(-1).isIntersecting || hideName());

function showName(pick) {
  named?.removeAttribute("aria-current");
  named = pick;
  watcher.disconnect();
  watcher.observe(pick);
  pick.setAttribute("aria-current", "true");
  byId("pick-row").textContent = `The image of row ${pick.dataset.row}:`;
  byId("pick-name").textContent = pick.dataset.name;
  // The bar floats clear of the pick and moves nothing, so a second click meets the same pick.
  pick.parentElement.after(nameBar);
  nameBar.hidden = false;
  nameBar.classList.remove("above");
  nameBar.classList.toggle("above", pick.getBoundingClientRect().bottom > nameBar.getBoundingClientRect().top);
  nameBar.querySelector("[data-copies]").focus({ preventScroll: true });
}

function hideName() {
  if (nameBar.contains(document.activeElement)) named.focus({ preventScroll: true });
  nameBar.hidden = true;
  named.removeAttribute("aria-current");
  watcher.disconnect();
}

byId("close-name").addEventListener("click", hideName);
nameBar.addEventListener("keydown", ({ key }) => key === "Escape" && hideName());

for (const gallery of document.querySelectorAll(".gallery")) {
  for (const pick of gallery.children) {
    pick.tabIndex = pick.previousElementSibling ? -1 : 0;
    pick.addEventListener("click", () => showName(pick));
  }
  onArrows(gallery, (pick) => pick.focus());
}

for (const button of document.querySelectorAll("#flagged [aria-controls]")) {
  const label = button.textContent;
  button.addEventListener("click", () => {
    const isOpen = byId(button.getAttribute("aria-controls")).classList.toggle("open");
    button.setAttribute("aria-expanded", isOpen);
    button.textContent = isOpen ? `${label.replace("Show", "Showing")}. Show fewer` : label;
  });
}

// The reason `class` has no state of its own. It stands for the ticks of the junk classes.
for (const box of document.querySelectorAll("[data-reason]")) {
  const { reason } = box.dataset;
  box.addEventListener("change", () =>
    change(() => {
      if (reason !== "class") state.reasons = withItem(state.reasons, reason, box.checked);
      else state.isKept = state.isKept.map((isKept, i) => (data.isJunk[i] ? box.checked : isKept));
    }),
  );
  views.push(() => {
    const ticks = reason === "class" ? state.isKept.filter((_, i) => data.isJunk[i]) : [state.reasons.includes(reason)];
    box.checked = ticks.every(Boolean);
    box.indeterminate = !box.checked && ticks.some(Boolean);
  });
}

for (const note of document.querySelectorAll("[data-kept]")) {
  views.push(({ totals }) => {
    note.textContent = `Your choice keeps ${thousands(totals.byReason[note.dataset.kept] ?? 0)} of ${note.dataset.count}.`;
  });
}
