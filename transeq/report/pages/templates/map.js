// Paints the scene that scene_data.py describes. Widths and the gap between directions are in pixels, whatever the zoom.
const scene = JSON.parse(document.getElementById("scene").textContent);
const canvas = document.getElementById("map");
const pen = canvas.getContext("2d");
const INK = "#1b1f24", GREY = "#555d66", MOST_NODES_NAMED = 80, MOST_LINKS_WITH_ARROWS = 200;
// The directions in which a label may stand from its spot, the best first.
const SIDES = [[0.7, -0.7], [-0.7, -0.7], [0, -1], [0.7, 0.7], [-0.7, 0.7], [0, 1], [1, 0], [-1, 0]];
// Among more links than this no label finds a clear place, and looking for one would slow each frame.
const MOST_LINKS_AVOIDED = 400;
// Samples are closer than a label is high, in pixels. Zoomed far in, most of a segment is off the screen.
const INK_SPACING = 6, MOST_SAMPLES_ON_A_SEGMENT = 200;
// A label across a marked link would be taken for that link's own, so its ink counts this many times.
const MARKED_INK = 5;
const markedLinks = new Set(scene.markedLinks), markedNodes = new Set(scene.markedNodes);
const nodeCount = scene.places.length / 2;

// The scene's point (x, y) is at the middle of the canvas, and `zoom` is 1 when all of it shows.
const view = { x: scene.size[0] / 2, y: scene.size[1] / 2, zoom: 1, bands: scene.bands[0], dots: scene.dots[0] };
// What the last painting put on the screen, for the pointer to find.
let painted = { bands: [], nodes: [] };
let width, height, scale, widest;

const screenX = (x) => (x - view.x) * scale + width / 2;
const screenY = (y) => (y - view.y) * scale + height / 2;
const onScreen = (flat) => flat.map((value, i) => (i % 2 ? screenY(value) : screenX(value)));

function amount(value) {
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e15)) return value.toExponential(2);
  return value.toLocaleString("en", size < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });
}

function trace(line) {
  pen.moveTo(line[0], line[1]);
  for (let i = 2; i < line.length; i += 2) pen.lineTo(line[i], line[i + 1]);
}

function stroke(lines, colour, lineWidth) {
  pen.beginPath();
  lines.forEach(trace);
  Object.assign(pen, { strokeStyle: colour, lineWidth }).stroke();
}

function inSight(line) {
  let sides = 15;
  for (let i = 0; i < line.length; i += 2) {
    sides &= (line[i] < -40) | ((line[i] > width + 40) << 1) | ((line[i + 1] < -40) << 2) | ((line[i + 1] > height + 40) << 3);
  }
  return !sides;
}

// The line moved to its right, with sharp corners blunted.
function shifted(line, offset) {
  const moved = [];
  let beforeX = 0, beforeY = 0;
  for (let i = 0; i < line.length; i += 2) {
    const dx = line[i + 2] - line[i] || 0, dy = line[i + 3] - line[i + 1] || 0, length = Math.hypot(dx, dy) || 1;
    const afterX = -dy / length, afterY = dx / length;
    const reach = offset / Math.max(1 + beforeX * afterX + beforeY * afterY, 0.5);
    moved.push(line[i] + (beforeX + afterX) * reach, line[i + 1] + (beforeY + afterY) * reach);
    [beforeX, beforeY] = [afterX, afterY];
  }
  return moved;
}

function visibleBands() {
  const { links, widths, offsets, entries, colours } = view.bands, thinnest = Math.min(0.8, widest / 8), bands = [];
  links.forEach((link, i) => {
    const line = onScreen(scene.points.slice(2 * scene.starts[link], 2 * scene.starts[link + 1]));
    if (!inSight(line)) return;
    const size = Math.max(Math.round(widths[i] * widest * 4) / 4, thinnest);
    bands.push({ link, line: shifted(line, offsets[i] * widest), size, colour: colours[entries[i]], used: widths[i] > 0 });
  });
  return bands;
}

function paintGround() {
  pen.beginPath();
  scene.backdrop.map(onScreen).filter(inSight).forEach(trace);
  Object.assign(pen, { fillStyle: "#efede8" }).fill();
  Object.assign(pen, { strokeStyle: "white", lineWidth: 0.5 }).stroke();
  pen.beginPath();
  scene.outlines.filter((ring) => ring[0] === ring.at(-2) && ring[1] === ring.at(-1)).map(onScreen).forEach(trace);
  Object.assign(pen, { fillStyle: "#7b5ea71f" }).fill();
}

function paintBands(bands) {
  const marked = bands.filter((band) => markedLinks.has(band.link)), casing = 2 * scene.casing * widest;
  for (const band of bands) {
    if (band === marked[0]) {
      for (const { line, size } of marked) stroke([line], INK, size + casing);
      for (const { line, size } of marked) stroke([line], "white", size + casing / 3);
    }
    stroke([band.line], band.colour, band.size);
  }
  if (bands.length <= MOST_LINKS_WITH_ARROWS) bands.filter((band) => band.used).forEach(paintArrow);
}

function paintArrow({ link, line, size, colour }) {
  const [x0, y0, x1, y1] = line.slice(2 * Math.floor(line.length / 4) - 2), length = Math.hypot(x1 - x0, y1 - y0);
  if (Math.hypot(line.at(-2) - line[0], line.at(-1) - line[1]) < 30 || !length) return;
  const reach = size >= 5 ? 0.3 * size : 3.5, dx = ((x1 - x0) / length) * reach, dy = ((y1 - y0) / length) * reach;
  const x = 0.42 * x0 + 0.58 * x1, y = 0.42 * y0 + 0.58 * y1;
  stroke([[x - dx - dy, y - dy + dx, x, y, x - dx + dy, y - dy - dx]], markedLinks.has(link) ? INK : size >= 5 ? "white" : colour, 1.3);
}

function visibleNodes() {
  const nodes = [];
  for (let node = 0; node < nodeCount; node++) {
    const [x, y] = onScreen(scene.places.slice(2 * node, 2 * node + 2));
    if (scene.places[2 * node] !== null && x > 0 && x < width && y > 0 && y < height) nodes.push({ node, x, y });
  }
  const shrink = Math.min(1, 5.5 / Math.sqrt(nodes.length)), few = nodes.length <= MOST_NODES_NAMED;
  const radius = (node) => (view.dots ? (4 + 8 * view.dots.sizes[node]) * shrink : 4);
  return nodes.filter(({ node }) => view.dots || few || markedNodes.has(node)).map((n) => ({ ...n, r: radius(n.node) }));
}

function paintNode({ node, x, y, r }) {
  pen.beginPath();
  if (view.dots?.square[node]) pen.rect(x - 0.9 * r, y - 0.9 * r, 1.8 * r, 1.8 * r);
  else pen.arc(x, y, r, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: view.dots ? view.dots.colours[view.dots.entries[node]] : "white" }).fill();
  const marked = markedNodes.has(node);
  Object.assign(pen, { strokeStyle: marked ? INK : GREY, lineWidth: (marked ? 2.6 : 1) * Math.min(r / 4, 1) }).stroke();
}

// Points along the links, a few pixels apart, to tell how much of the network a label would hide.
function inkSamples(bands) {
  const samples = [];
  if (bands.length > MOST_LINKS_AVOIDED) return samples;
  for (const { link, line } of bands) {
    const weight = markedLinks.has(link) ? MARKED_INK : 1;
    for (let i = 2; i < line.length; i += 2) {
      const dx = line[i] - line[i - 2];
      const dy = line[i + 1] - line[i - 1];
      const count = Math.min(Math.ceil(Math.hypot(dx, dy) / INK_SPACING), MOST_SAMPLES_ON_A_SEGMENT);
      for (let step = 0; step < count; step++) {
        samples.push({ x: line[i - 2] + (dx * step) / count, y: line[i - 1] + (dy * step) / count, weight });
      }
    }
  }
  return samples;
}

const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;
const holds = (box, { x, y }) => x > box.x && x < box.x + box.w && y > box.y && y < box.y + box.h;

// Of the free boxes of this size round (x, y), the first that hides least ink, which is then taken.
function freeBox(x, y, w, h, distances, taken, ink) {
  const reach = Math.max(...distances);
  const near = ink.filter((sample) => Math.abs(sample.x - x) < reach + w && Math.abs(sample.y - y) < reach + h);
  let best;
  let least = Infinity;
  for (const distance of distances) {
    for (const [east, south] of SIDES) {
      const box = { x: x + east * distance + ((Math.sign(east) - 1) * w) / 2, y: y + south * distance + ((Math.sign(south) - 1) * h) / 2, w, h };
      const inside = box.x > 0 && box.y > 0 && box.x + w < width && box.y + h < height;
      if (!inside || taken.some((other) => overlap(box, other))) continue;
      const hidden = near.reduce((sum, sample) => sum + holds(box, sample) * sample.weight, 0);
      if (hidden < least) {
        best = box;
        least = hidden;
      }
    }
  }
  if (best) taken.push(best);
  return best;
}

function paintLabels(nodes) {
  const named = nodes.length <= MOST_NODES_NAMED ? [...nodes].sort((a, b) => b.r - a.r) : [];
  const taken = named.map(({ x, y, r }) => ({ x: x - r, y: y - r, w: 2 * r, h: 2 * r }));
  const ink = inkSamples(painted.bands);
  for (const { node, x, y, r } of named) {
    const text = scene.nodes[0][1][node], box = freeBox(x, y, pen.measureText(text).width, 13, [1.45 * r + 1], taken, ink);
    if (!box) continue;
    Object.assign(pen, { strokeStyle: "white", lineWidth: 3 }).strokeText(text, box.x, box.y + 7);
    Object.assign(pen, { fillStyle: INK }).fillText(text, box.x, box.y + 7);
  }
  for (const [sceneX, sceneY, text] of scene.callouts) {
    const [x, y] = onScreen([sceneX, sceneY]), box = freeBox(x, y, pen.measureText(text).width + 12, 21, [26, 48, 74], taken, ink);
    if (!box) continue;
    stroke([[x, y, Math.min(Math.max(x, box.x), box.x + box.w), Math.min(Math.max(y, box.y), box.y + box.h)]], INK, 1);
    Object.assign(pen, { fillStyle: INK }).fillRect(box.x, box.y, box.w, box.h - 2);
    Object.assign(pen, { fillStyle: "white" }).fillText(text, box.x + 6, box.y + 10);
  }
}

function paintScale() {
  const most = (140 / scale) * scene.metres, power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((step) => step === 1 || step * power <= most);
  const right = 14 + (metres / scene.metres) * scale, y = height - 14;
  stroke([[14, y - 5, 14, y, right, y, right, y - 5]], INK, 1.3);
  const text = metres >= 1000 ? amount(metres / 1000) + " km" : amount(metres) + " m";
  Object.assign(pen, { fillStyle: INK }).fillText(text, right + 6, y - 2);
}

function paint() {
  [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const whole = Math.min(width / scene.size[0], height / scene.size[1]);
  scale = whole * view.zoom;
  widest = Math.min(1.2 * scene.widest * Math.max(...scene.size) * whole * Math.sqrt(view.zoom), 22);
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { lineCap: "round", lineJoin: "round", font: "12px system-ui, sans-serif", textBaseline: "middle" });
  painted = { bands: visibleBands(), nodes: visibleNodes() };
  paintGround();
  paintBands(painted.bands);
  pen.setLineDash([7, 5]);
  stroke(scene.outlines.map(onScreen), INK, 1.7);
  pen.setLineDash([]);
  painted.nodes.forEach(paintNode);
  paintLabels(painted.nodes);
  if (scene.metres) paintScale();
}

