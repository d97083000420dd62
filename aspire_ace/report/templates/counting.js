// What `aspire-ace select` keeps of a choice, and the options that say so. The rules are those of
// io/selection/choice.py, and report/choice.py and micrograph_maps.py make the data.
// A choice has `isKept` for each class, the `reasons` to keep, the places of the `micrographs` to
// drop, and the limits `low`, `high` and `share`, which may be null.
const dataTexts = ["choice-data", "atlas-data"].map((id) => byId(id)?.textContent ?? "null");
const [data, atlas] = dataTexts.map((text) => JSON.parse(text));

// A function that hands out the bytes of a text in base 64, so many at a time.
function reader(encoded) {
  const bytes = atob(encoded);
  let offset = 0;
  return (length) => bytes.slice(offset, (offset += length));
}

const [nextCells, nextPoints] = [atlas?.cells.numbers, atlas?.maps?.points].map((text) => reader(text ?? ""));
const micrographs = (atlas?.names ?? []).map((middle, place) => {
  const micrograph = { place, name: atlas.start + middle + atlas.end };
  for (const [column, { scale, values }] of Object.entries(atlas.columns)) {
    micrograph[column] = values[place] === null ? null : values[place] / scale;
  }
  micrograph.good_share = micrograph.ok / micrograph.particles;
  micrograph.cells = nextCells(atlas.cells.isHeld[place] * atlas.cells.width * micrograph.particles);
  micrograph.points = nextPoints(3 * (atlas.maps?.counts[place] ?? 0));
  return micrograph;
});

const cellCount = data.groups.reduce((sum, { counts }) => sum + counts.length, 0);
const classNumbers = data.isJunk.map((_, i) => i + 1);
const withGoodPicks = new Set(data.groups.filter(({ reason }) => !reason).map((group) => group.class));

const placeOf = (limit) =>
  data.stops.reduce((place, stop) => place + (stop < limit) + (stop <= limit), 0);

const isUnderShare = (micrograph, { share }) => micrograph.good_share < (share ?? 0);

// Only --classes brings back a junk class. Otherwise a junk class needs no option, and so the picks
// that are kept for their reason stay in it.
function classOption({ isKept }) {
  if (isKept.some((kept, i) => kept && data.isJunk[i])) return { only: classNumbers.filter((k) => isKept[k - 1]) };
  return { drop: classNumbers.filter((k) => !isKept[k - 1] && (!data.isJunk[k - 1] || withGoodPicks.has(k))) };
}

// How many picks of each cell lie on these micrographs.
function cellsOn(dropped) {
  const counts = new Uint32Array(cellCount);
  for (const { cells } of dropped) {
    for (let i = 0; i < cells.length; i += atlas.cells.width) {
      let cell = 0;
      for (let k = 0; k < atlas.cells.width; k++) cell += cells.charCodeAt(i + k) << (8 * k);
      counts[cell]++;
    }
  }
  return counts;
}

function count(choice) {
  const low = choice.low === null ? -Infinity : placeOf(choice.low);
  const high = choice.high === null ? Infinity : placeOf(choice.high);
  const { only, drop } = classOption(choice);
  const dropped = micrographs.filter((each) => choice.micrographs.includes(each.place) || isUnderShare(each, choice));
  const onDropped = cellsOn(dropped);
  const totals = { kept: 0, class: 0, flag: 0, micrograph: 0, min: 0, max: 0, byReason: {}, micrographs: dropped.length };
  let cell = 0;
  for (const { class: number, reason, steps, counts } of data.groups) {
    const isWanted = choice.reasons.includes(reason);
    const isChosen = only ? only.includes(number) || (isWanted && !number) : !drop.includes(number);
    const isWhole = only?.includes(number) && data.setApart.includes(number) && !data.damage.includes(reason);
    const isSound = !reason || isWanted || isWhole;
    const byClass = reason === "class" || (isSound && !isChosen);
    const before = totals.kept;
    let place = 0;
    counts.forEach((picks, i) => {
      const lost = onDropped[cell++];
      place += steps[i];
      if (isSound && isChosen) {
        totals.micrograph += lost;
        totals[place < low ? "min" : place > high ? "max" : "kept"] += picks - lost;
      } else {
        totals[byClass ? "class" : "flag"] += picks;
      }
    });
    totals.byReason[reason] = (totals.byReason[reason] ?? 0) + totals.kept - before;
  }
  return totals;
}

function options(choice) {
  const { only, drop } = classOption(choice);
  const words = only ? ["--classes", ranges(only)] : drop.length ? ["--drop-classes", ranges(drop)] : [];
  if (choice.reasons.length) words.push("--keep-reasons", choice.reasons.join(","));
  // A name may hold a comma, so each has an option to itself.
  for (const place of choice.micrographs) words.push("--drop-micrographs", atlas.folder + micrographs[place].name);
  if (choice.share !== null) words.push("--min-good-share", String(choice.share));
  if (choice.low !== null) words.push("--min-contrast", digits(choice.low));
  if (choice.high !== null) words.push("--max-contrast", digits(choice.high));
  if (choice.centre) words.push("--centre");
  return words.map((word) => (/^[\w,.\/-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`));
}

function digits(limit) {
  const short = limit.toFixed(data.handleDecimals);
  return Number(short) === limit ? short : String(limit);
}

// Rising numbers, written like 1-3,7.
function ranges(numbers) {
  const runs = [];
  for (const number of numbers) {
    if (runs.at(-1)?.[1] === number - 1) runs.at(-1)[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(",");
}
