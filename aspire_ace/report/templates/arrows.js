// The arrow keys, Home and End move through a grid, so that Tab need not stop at each of its items.
function onArrows(grid, moveTo) {
  grid.addEventListener("keydown", (event) => {
    const items = [...grid.children].filter(({ offsetParent }) => offsetParent);
    const at = items.findIndex((item) => item.contains(event.target));
    const columns = items.filter(({ offsetTop }) => offsetTop === items[0].offsetTop).length;
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns };
    const move = { ...moves, Home: -items.length, End: items.length }[event.key];
    if (!move || event.altKey || event.metaKey) return;
    event.preventDefault();
    moveTo(items[Math.min(Math.max(at + move, 0), items.length - 1)]);
  });
}
