// What a manifest says of its tiny picture, half-size tiles and micro-models. super_resolution/manifest_tracks.py reads the same.

const VERSIONS = ["1", "2"];
export const HALF_SCALE = 2;

/** Null if there is none of a version known here. `halfTracks` has a list for each tile. */
export function readSuperResolutionTracks({ parts: { "tiny-tiles": tiny, "micro-models": models }, halfTracks, tiles, size }) {
  if (!tiny || !VERSIONS.includes(models?.value)) return null;
  const halves = tiles.map((_, tile) => ({ tracks: (halfTracks[tile] ?? []).sort((a, b) => a.bandwidth - b.bandwidth) }));
  const scale = Number(tiny.value), qualities = halves[0].tracks.length;
  if (halves.some(({ tracks }) => tracks.length !== qualities)) return null;
  return {
    tracks: [tiny.track], scale, halves, models: models.track, modelScale: qualities ? HALF_SCALE : scale,
    width: size[0], frameRate: tiny.track.frameRate,
    measures: (index) => readMeasures(models.entries[index], tiles, qualities),
  };
}

/** What is missing counts as 0, which is never chosen. */
function readMeasures(entry, tiles, qualities) {
  const table = (name, columns) => {
    const given = entry?.getAttribute(name)?.split(" ") ?? [];
    return tiles.map((_, tile) => Array.from({ length: columns }, (_, column) => Number(given[tile * columns + column]) || 0));
  };
  const list = (name) => table(name, 1).flat();
  return {
    size: Number(entry?.getAttribute("size")), saliency: list("saliency"), motion: list("motion"),
    scaled: list("scaled"), rebuilt: list(qualities ? "scaled" : "rebuilt"),
    halfScaled: table("halfScaled", qualities), halfRebuilt: table("halfRebuilt", qualities),
  };
}
