// The arrow keys, Home and End move through a grid, so that Tab need not stop at each of its items.
function onArrows(grid, moveTo) {
  grid.addEventListener("keydown", (event) => {
    const items = [...grid.children].filter((item) => item.offsetParent && !item.matches("h4"));
    const at = items.findIndex((item) => item.contains(event.target));
    // A heading may cut a row short, so the item above or below is found by its place.
    const { offsetTop: top, offsetLeft: left } = items[at] ?? items[0];
    const above = items.findLastIndex((item) => item.offsetTop < top && item.offsetLeft <= left);
    const nextRow = items.find((item) => item.offsetTop > top)?.offsetTop;
    const below = items.findLastIndex((item) => item.offsetTop === nextRow && item.offsetLeft <= left);
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: above - at, ArrowDown: below < 0 ? items.length : below - at };
    const move = { ...moves, Home: -items.length, End: items.length }[event.key];
    if (!move || event.altKey || event.metaKey) return;
    event.preventDefault();
    moveTo(items[Math.min(Math.max(at + move, 0), items.length - 1)]);
  });
}
