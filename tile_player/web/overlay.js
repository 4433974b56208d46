// A map of the tiles on the screen: each one's quality, whether it was a cache hit, and which are in view.

export function drawOverlay(panel, { shown, motionToGlass, buffer, stalls, rebuilding, stream }) {
  const map = panel.querySelector(".map"), { tiles, qualities } = shown.held.segment.period;
  if (map.tiles !== tiles) {
    map.tiles = tiles;
    map.replaceChildren(...tiles.map(({ x, y, width, height }) => {
      const cell = document.createElement("div");
      for (const [name, share] of Object.entries({ left: x, top: y, width, height })) cell.style[name] = `${100 * share}%`;
      return cell;
    }));
  }
  [...map.children].forEach((cell, at) => {
    const piece = shown.tiles[at]?.piece, source = { true: "hit", false: "miss" }[piece?.hit] ?? "";
    const [tiny, half] = shown.held.standIns(at).map((each) => shown.tiles[each]);
    const standIn = (tiny || half) && ((shown.inView?.[at] && rebuilding.drawn[at]?.source) || (half ? "half" : "tiny"));
    cell.textContent = piece ? `q${piece.quality} ${source}` : standIn ?? (shown.held.asked[at] < 0 ? "skipped" : "failed");
    cell.className = `${piece || standIn ? source : "miss"} ${shown.inView?.[at] ? "seen" : ""}`;
    cell.style.setProperty("--sharp", (piece?.quality ?? 0) / Math.max(1, qualities - 1));
  });
  const { turns, meanMilliseconds, success } = motionToGlass.summary;
  panel.querySelector(".figures").textContent = [
    stream ? `Viewport stream: ${stream.description}` : turns ? `Motion to glass ${Math.round(meanMilliseconds)} ms · turns: ${turns}, ${Math.round(100 * success)}% met` : "No turn has needed a sharper tile yet",
    `${(buffer.bandwidth.estimate / 1e6).toFixed(1)} Mbit/s · stalls: ${stalls} · failed requests: ${buffer.failures}`,
  ].join("\n");
}
