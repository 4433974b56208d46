import { svg } from "./dom.js";

const MARK_INSET = 3;
const LARGEST_TEXT = 15, SMALLEST_TEXT = 10; // pixels
const LETTER_WIDTH = 0.56; // of the text's size

/** The least and the greatest of an outline's corners along an axis: 0 for across, 1 for down. */
export function extent(outline, axis) {
  const places = outline.map((corner) => corner[axis]);
  return [Math.min(...places), Math.max(...places)];
}

function drawTile(outline, { shade, text, mark }, shift, mapWidth) {
  const corners = outline.map(([x, y]) => [(x + shift) * mapWidth, (y * mapWidth) / 2]);
  const [[left, right], [top, bottom]] = [extent(corners, 0), extent(corners, 1)];
  const [x, y, width, height] = [(left + right) / 2, (top + bottom) / 2, right - left, bottom - top];
  const inset = ([across, down]) => [x + (across - x) * (1 - (2 * MARK_INSET) / width), y + (down - y) * (1 - (2 * MARK_INSET) / height)];
  const [from, to] = [Math.max(left, 0), Math.min(right, mapWidth)];
  const textSize = Math.min(LARGEST_TEXT, Math.max(SMALLEST_TEXT, mapWidth / 28), height - 4, (to - from) / (LETTER_WIDTH * text.length));
  return to - from > 0.5 && [
    svg("polygon", { class: "tile", points: corners.join(" "), "fill-opacity": 0.03 + 0.55 * shade }),
    mark !== undefined && svg("polygon", { class: `mark c${mark}`, points: corners.map(inset).join(" ") }),
    textSize >= SMALLEST_TEXT && svg("text", { class: "on-tile", x: (from + to) / 2, y, "font-size": textSize }, text),
  ];
}

/** The tiles by yaw and pitch, whatever their projection. `look` gives a tile's {shade, text, mark}, where a mark is a colour's number. */
export function tileMap(title, width, outlines, look) {
  const height = width / 2;
  const parts = outlines.map((outline, tile) => svg("g", { "data-tile": tile },
    svg("title", {}, `Tile ${tile}: ${look(tile).text}`),
    [-1, 0, 1].map((shift) => drawTile(outline, look(tile), shift, width)))); // a tile across the seam shows on both sides
  const yaws = [-180, -90, 0, 90, 180].map((yaw, at) =>
    svg("text", { x: (at * width) / 4, y: height + 15, "text-anchor": ["start", "middle", "end"][Math.ceil(at / 3.5)] }, `${yaw}°`));
  return svg("svg", { viewBox: `0 0 ${width} ${height + 20}`, role: "img", "aria-label": title },
    svg("svg", { width, height }, parts), yaws);
}
