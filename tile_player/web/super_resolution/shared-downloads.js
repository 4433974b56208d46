// Whether the tiny picture and the model are worth their bytes. tile_player/super_resolution/shared_downloads.py explains it, and chooses alike.

import { choose, SKIP } from "./rate-adaptation.js";

const LEAST_GAIN = 0.02, FAST = 3;
export const NOTHING = { halfTiles: false, tiny: false, model: false };
const COMBINATIONS = [false, true].flatMap((model) => [false, true].map((tiny) => ({ halfTiles: true, tiny, model })));

export const isFast = ({ sizes }, peakRate, seconds) => (peakRate / 8) * seconds >= FAST * sizes.reduce((sum, own) => sum + own[1], 0);

export function bestSharedDownloads(ordinary, measures, downloadSizes) {
  const spread = { ...downloadSizes, model: downloadSizes.model / downloadSizes.segmentsServed };
  let best = { sharedDownloads: NOTHING, worth: choose(ordinary).worth };
  for (const sharedDownloads of COMBINATIONS) {
    if (sharedDownloads.model && downloadSizes.model === null) continue;
    if (optionsWith(sharedDownloads, ordinary, measures, downloadSizes).bytesLeft < 0) continue;
    const { worth } = choose(optionsWith(sharedDownloads, ordinary, measures, spread));
    if (worth > best.worth + LEAST_GAIN) best = { sharedDownloads, worth };
  }
  return best.sharedDownloads;
}

export function optionsWith({ halfTiles, tiny, model }, ordinary, measures, downloadSizes) {
  const levels = (ofTiny, ofHalves) => ordinary.plain.map((own, tile) => [tiny ? ofTiny[tile] : 0, ...own.slice(SKIP + 1), ...(halfTiles ? ofHalves[tile] : [])]);
  const plain = levels(measures.scaled, measures.halfScaled);
  const rebuilt = levels(measures.rebuilt, measures.halfRebuilt).map((own, tile) => own.map((level, at) => Math.max(level, plain[tile][at])));
  return {
    ...ordinary, plain, rebuilt: model ? rebuilt : plain,
    sizes: ordinary.sizes.map((own, tile) => [...own, ...(halfTiles ? downloadSizes.halfTiles[tile] : [])]),
    bytesLeft: ordinary.bytesLeft - (tiny ? downloadSizes.tiny : 0) - (model ? downloadSizes.model : 0),
  };
}
