import { svg } from "./dom.js";

const WIDTH = 600, HEIGHT = 300;

/** The equirectangular picture. `look` gives a tile's {shade, text, mark}, where a mark is a colour's number. */
export function tileMap(title, tiles, look) {
  const parts = tiles.map(([left, top, across, down], tile) => {
    const { shade, text, mark } = look(tile), [x, y, width, height] = [left * WIDTH, top * HEIGHT, across * WIDTH, down * HEIGHT];
    return svg("g", { "data-tile": tile },
      svg("title", {}, `Tile ${tile}: ${text}`),
      svg("rect", { class: "tile", x, y, width, height, "fill-opacity": 0.03 + 0.55 * shade }),
      mark !== undefined && svg("rect", { class: `mark c${mark}`, x: x + 3, y: y + 3, width: width - 6, height: height - 6, rx: 3 }),
      width > 8 * text.length && height > 20 && svg("text", { class: "on-tile", x: x + width / 2, y: y + height / 2 }, text));
  });
  const yaws = [-180, -90, 0, 90, 180].map((yaw, at) =>
    svg("text", { x: (at * WIDTH) / 4, y: HEIGHT + 15, "text-anchor": ["start", "middle", "end"][Math.ceil(at / 3.5)] }, `${yaw}°`));
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT + 20}`, role: "img", "aria-label": title }, parts, yaws);
}
