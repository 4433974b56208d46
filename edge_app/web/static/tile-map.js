import { svg } from "./dom.js";

const WIDTH = 600, HEIGHT = 300, MARK_INSET = 3;

/** The least and the greatest of an outline's corners along an axis: 0 for across, 1 for down. */
export function extent(outline, axis) {
  const places = outline.map((corner) => corner[axis]);
  return [Math.min(...places), Math.max(...places)];
}

function drawTile(outline, { shade, text, mark }, shift) {
  const corners = outline.map(([x, y]) => [(x + shift) * WIDTH, y * HEIGHT]);
  const [[left, right], [top, bottom]] = [extent(corners, 0), extent(corners, 1)];
  const [x, y, width, height] = [(left + right) / 2, (top + bottom) / 2, right - left, bottom - top];
  const inset = ([across, down]) => [x + (across - x) * (1 - (2 * MARK_INSET) / width), y + (down - y) * (1 - (2 * MARK_INSET) / height)];
  const room = 4 * text.length, shown = Math.min(right, WIDTH) - Math.max(left, 0);
  return shown > 0.5 && [
    svg("polygon", { class: "tile", points: corners.join(" "), "fill-opacity": 0.03 + 0.55 * shade }),
    mark !== undefined && svg("polygon", { class: `mark c${mark}`, points: corners.map(inset).join(" ") }),
    shown > 2 * room && height > 20 && svg("text", { class: "on-tile", x: (Math.max(left, 0) + Math.min(right, WIDTH)) / 2, y }, text),
  ];
}

/** The tiles by yaw and pitch, whatever their projection. `look` gives a tile's {shade, text, mark}, where a mark is a colour's number. */
export function tileMap(title, outlines, look) {
  const parts = outlines.map((outline, tile) => svg("g", { "data-tile": tile },
    svg("title", {}, `Tile ${tile}: ${look(tile).text}`),
    [-1, 0, 1].map((shift) => drawTile(outline, look(tile), shift)))); // a tile across the seam shows on both sides
  const yaws = [-180, -90, 0, 90, 180].map((yaw, at) =>
    svg("text", { x: (at * WIDTH) / 4, y: HEIGHT + 15, "text-anchor": ["start", "middle", "end"][Math.ceil(at / 3.5)] }, `${yaw}°`));
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT + 20}`, role: "img", "aria-label": title },
    svg("svg", { width: WIDTH, height: HEIGHT }, parts), yaws);
}
