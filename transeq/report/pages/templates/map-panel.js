// What surrounds the painting in map.js: the legend, the choice of measure, the pointer and the keys.
// The pane lies still over the canvas, and takes the pointer and the keys.
const pane = document.getElementById("pane"), tip = document.getElementById("tip");
const element = (tag, textContent = "") => Object.assign(document.createElement(tag), { textContent });

function showLegend() {
  const legend = document.getElementById("legend"), { bands, dots } = view;
  const group = (title, rows) => rows.length && legend.append(element("h3", title), ...rows);
  const row = (label, style, className = "") => {
    const line = element("div", label), sample = Object.assign(element("i"), { className });
    Object.assign(sample.style, style);
    line.prepend(sample);
    return line;
  };
  legend.replaceChildren();
  group(bands.sizeTitle, bands.sizeKey.map(([label, share]) => row(label, { background: GREY, height: share * widest + "px" })));
  group(bands.title, bands.legend.map(([label, background]) => row(label, { background })));
  if (dots) {
    group(dots.title, dots.legend.map(([label, background]) => row(label, { background }, "dot")));
    group("Markets, by size", [row("Net supplier", { borderRadius: 0 }, "dot"), row("Net buyer", {}, "dot")]);
  }
  group("Limits", [
    markedLinks.size && row(scene.mark, { border: "2px solid " + INK, height: "9px" }),
    markedNodes.size && row(scene.mark + " at a node", { border: "2.5px solid " + INK }, "dot"),
    scene.outlines.length && row("Cordon or screenline", { borderTop: "2px dashed " + INK, height: 0 }),
  ].filter(Boolean));
}

// A large network takes longer to paint than a frame lasts. While it is moved, the last painting is stretched instead.
let last, frame, pause;
function paintAll() {
  const began = performance.now();
  paint();
  showLegend();
  canvas.style.transform = "";
  last = { x: view.x, y: view.y, scale, slow: painted.bands.length > 4000 || performance.now() - began > 50 };
}

function repaint() {
  cancelAnimationFrame(frame);
  clearTimeout(pause);
  if (!last.slow) return (frame = requestAnimationFrame(paintAll));
  canvas.style.transform = `translate(${(last.x - view.x) * scale}px, ${(last.y - view.y) * scale}px) scale(${scale / last.scale})`;
  pause = setTimeout(paintAll, 150);
}

// Zoom by `factor` about the pixel (x, y), and slide the map by (dx, dy).
function move({ factor = 1, x = width / 2, y = height / 2, dx = 0, dy = 0 }) {
  factor = Math.min(Math.max(view.zoom * factor, 0.5), 2000) / view.zoom;
  view.x += ((x - width / 2) * (1 - 1 / factor) - dx) / scale;
  view.y += ((y - height / 2) * (1 - 1 / factor) - dy) / scale;
  view.zoom *= factor;
  scale *= factor;
  tip.hidden = true;
  repaint();
}

function distance(line, x, y) {
  let least = Infinity;
  for (let i = 2; i < line.length; i += 2) {
    const dx = line[i] - line[i - 2], dy = line[i + 1] - line[i - 1], px = x - line[i - 2], py = y - line[i - 1];
    const along = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy) || 0, 0), 1);
    least = Math.min(least, (px - along * dx) ** 2 + (py - along * dy) ** 2);
  }
  return Math.sqrt(least);
}

// The node or else the link at a pixel, as its columns and its row in them. Of overlapping links, the top one.
function pointedAt(x, y) {
  const node = painted.nodes.findLast((node) => Math.hypot(node.x - x, node.y - y) <= node.r + 1);
  if (node) return [scene.nodes.filter(([name, values]) => name !== "name" || values[node.node] !== scene.nodes[1][1][node.node]), node.node];
  let nearest, least = 6;
  for (const band of painted.bands) {
    const gap = Math.max(distance(band.line, x, y) - band.size / 2, 0);
    if (gap <= least) [nearest, least] = [band, gap];
  }
  return nearest && [scene.links, nearest.link];
}

function showTip(x, y) {
  const [columns, row] = pointedAt(x, y) ?? [];
  tip.hidden = !columns;
  if (!columns) return;
  const known = columns.map(([name, values]) => [name, values[row]]).filter(([, value]) => value !== null);
  tip.replaceChildren(...known.flatMap(([name, value]) => [element("dt", name), element("dd", typeof value === "number" ? amount(value) : value)]));
  tip.style.left = Math.max(x + 16 + tip.offsetWidth > width ? x - 16 - tip.offsetWidth : x + 16, 0) + "px";
  tip.style.top = Math.max(Math.min(y + 12, height - tip.offsetHeight - 4), 0) + "px";
}

const fingers = new Map();
pane.onpointerdown = (event) => {
  pane.setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
  showTip(event.offsetX, event.offsetY);
};
pane.onpointerup = pane.onpointercancel = (event) => fingers.delete(event.pointerId);
pane.onpointerleave = (event) => (tip.hidden ||= event.pointerType === "mouse");
pane.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
  if (!fingers.has(pointerId)) return showTip(x, y);
  const [lastX, lastY] = fingers.get(pointerId), other = [...fingers].find(([id]) => id !== pointerId)?.[1];
  fingers.set(pointerId, [x, y]);
  if (!other) return move({ dx: x - lastX, dy: y - lastY });
  move({ factor: Math.hypot(x - other[0], y - other[1]) / (Math.hypot(lastX - other[0], lastY - other[1]) || 1), x: other[0], y: other[1] });
};
pane.onwheel = (event) => {
  event.preventDefault();
  move({ factor: Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), x: event.offsetX, y: event.offsetY });
};
pane.ondblclick = (event) => move({ factor: 2, x: event.offsetX, y: event.offsetY });
const KEYS = {
  "+": { factor: 1.6 }, "-": { factor: 1 / 1.6 },
  ArrowLeft: { dx: 60 }, ArrowRight: { dx: -60 }, ArrowUp: { dy: 60 }, ArrowDown: { dy: -60 },
};
pane.onkeydown = (event) => {
  if (!KEYS[event.key]) return;
  event.preventDefault();
  move(KEYS[event.key]);
};
document.getElementById("zoom-in").onclick = () => move(KEYS["+"]);
document.getElementById("zoom-out").onclick = () => move(KEYS["-"]);
document.getElementById("zoom-all").onclick = () => {
  Object.assign(view, { x: scene.size[0] / 2, y: scene.size[1] / 2, zoom: 1 });
  repaint();
};

for (const kind of ["bands", "dots"]) {
  const choice = document.getElementById(kind);
  choice.append(...scene[kind].map(({ title }) => element("option", title)));
  choice.parentElement.hidden = scene[kind].length < 2;
  choice.onchange = () => {
    view[kind] = scene[kind][choice.selectedIndex];
    repaint();
  };
}
paintAll();
new ResizeObserver(() => (canvas.clientWidth !== width || canvas.clientHeight !== height) && repaint()).observe(canvas);
