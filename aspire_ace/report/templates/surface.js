// A map's surface, drawn without WebGL, which remote desktops often lack.

// The surface at a level, by surface nets: a vertex in each cell that the surface crosses, and two
// triangles for each edge that it crosses. Voxels are [z, y, x], and places are (x, y, z) from the centre.
function surface(voxels, size, level) {
  // Two empty layers on each side close the surface, and give every corner of a cell its neighbours.
  const n = size + 4;
  const steps = [1, n, n * n];
  const grid = new Uint8Array(n ** 3);
  for (let row = 0; row < size * size; row++) {
    const start = 2 + (2 + (row % size)) * n + (2 + Math.floor(row / size)) * n * n;
    grid.set(voxels.subarray(row * size, (row + 1) * size), start);
  }
  const vertexOf = new Int32Array(n ** 3).fill(-1);
  const [places, normals, crossings, triangles] = [[], [], [], []];

  function addTo(cell, place, normal) {
    if (vertexOf[cell] < 0) {
      vertexOf[cell] = crossings.push(0) - 1;
      places.push(0, 0, 0);
      normals.push(0, 0, 0);
    }
    const vertex = vertexOf[cell];
    crossings[vertex]++;
    for (let k = 0; k < 3; k++) {
      places[3 * vertex + k] += place[k];
      normals[3 * vertex + k] += normal[k];
    }
    return vertex;
  }

  for (let axis = 0; axis < 3; axis++) {
    const [along, u, v] = [0, 1, 2].map((k) => steps[(axis + k) % 3]);
    for (let from = 0, to = along; to < grid.length; from++, to++) {
      if (grid[from] > level === grid[to] > level) continue;
      const t = (level - grid[from]) / (grid[to] - grid[from]);
      const place = steps.map((step, k) => (Math.floor(from / step) % n) - (n >> 1) + (k === axis) * t);
      const normal = steps.map((step) => (1 - t) * (grid[from - step] - grid[from + step]) + t * (grid[to - step] - grid[to + step]));
      const [a, b, c, d] = [from, from - u, from - u - v, from - v].map((cell) => addTo(cell, place, normal));
      triangles.push(a, b, c, a, c, d);
    }
  }
  return { places: places.map((sum, i) => sum / crossings[Math.floor(i / 3)]), normals, triangles };
}

// Paint a surface into square ImageData. The rows of `axes` point right, up and at the viewer.
// `reach` voxels from the centre lie at the picture's edge, and all that is nearer than `front` is cut away.
function paint(image, { places, normals, triangles }, axes, reach, front) {
  const { width, data } = image;
  const depths = new Float32Array(width * width).fill(-Infinity);
  const [xs, ys, zs, lights] = [0, 1, 2, 3].map(() => new Float32Array(places.length / 3));
  const along = (values, i, [x, y, z]) => values[3 * i] * x + values[3 * i + 1] * y + values[3 * i + 2] * z;
  for (let i = 0; i < xs.length; i++) {
    xs[i] = (width / 2) * (1 + along(places, i, axes[0]) / reach);
    ys[i] = (width / 2) * (1 - along(places, i, axes[1]) / reach);
    zs[i] = along(places, i, axes[2]);
    const [x, y, z] = [along(normals, i, axes[0]), along(normals, i, axes[1]), along(normals, i, axes[2])];
    // The lamp is above the viewer's left shoulder, and far parts are dimmer.
    const lit = (-0.35 * x + 0.45 * y + 0.82 * z) / (Math.hypot(x, y, z) || 1);
    lights[i] = (0.3 + 0.7 * Math.max(lit, 0)) * (0.8 + (0.4 * zs[i]) / reach);
  }
  data.fill(0);
  for (let t = 0; t < triangles.length; t += 3) {
    const [a, b, c] = [triangles[t], triangles[t + 1], triangles[t + 2]];
    const [bx, by, cx, cy] = [xs[b] - xs[a], ys[b] - ys[a], xs[c] - xs[a], ys[c] - ys[a]];
    const area = bx * cy - cx * by;
    const [left, right] = [Math.max(Math.min(xs[a], xs[b], xs[c]), 0), Math.min(Math.max(xs[a], xs[b], xs[c]), width - 1)];
    const [top, bottom] = [Math.max(Math.min(ys[a], ys[b], ys[c]), 0), Math.min(Math.max(ys[a], ys[b], ys[c]), width - 1)];
    for (let y = Math.ceil(top); y <= bottom; y++) {
      for (let x = Math.ceil(left); x <= right; x++) {
        const toB = ((x - xs[a]) * cy - cx * (y - ys[a])) / area;
        const toC = (bx * (y - ys[a]) - (x - xs[a]) * by) / area;
        const depth = zs[a] + toB * (zs[b] - zs[a]) + toC * (zs[c] - zs[a]);
        const pixel = y * width + x;
        if (!(toB > -1e-4 && toC > -1e-4 && toB + toC < 1.0001 && depth > depths[pixel] && depth < front)) continue;
        depths[pixel] = depth;
        const light = lights[a] + toB * (lights[b] - lights[a]) + toC * (lights[c] - lights[a]);
        data[4 * pixel] = 200 * light;
        data[4 * pixel + 1] = 228 * light;
        data[4 * pixel + 2] = 255 * light;
        data[4 * pixel + 3] = 255;
      }
    }
  }
}

// Paint the plane through the centre that faces the viewer, where it lies inside the surface.
function paintCut({ width, data }, voxels, size, level, [right, up], reach) {
  const place = [0, 0, 0];
  for (let pixel = 0; pixel < width * width; pixel++) {
    const [x, y] = [(2 * (pixel % width)) / width - 1, 1 - (2 * Math.floor(pixel / width)) / width];
    for (let k = 0; k < 3; k++) place[k] = reach * (x * right[k] + y * up[k]) + (size >> 1);
    if (place.some((at) => at < 0 || at >= size - 1)) continue;
    let value = 0;
    for (let corner = 0; corner < 8; corner++) {
      let [index, weight] = [0, 1];
      for (let k = 2; k >= 0; k--) {
        const at = Math.floor(place[k]) + ((corner >> k) & 1);
        index = index * size + at;
        weight *= 1 - Math.abs(place[k] - at);
      }
      value += weight * voxels[index];
    }
    const light = 0.65 + (0.35 * (value - level)) / (255 - level);
    if (value > level) data.set([255 * light, 190 * light, 110 * light, 255], 4 * pixel);
  }
}
