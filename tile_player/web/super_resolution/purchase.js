// Whether the tiny picture and the model are worth their bytes. tile_player/super_resolution/purchase.py explains it, and buys alike.

import { choose, SKIP } from "./choice.js";

const LEAST_GAIN = 0.02, FAST = 3;
export const NOTHING = { halfTiles: false, tiny: false, model: false };
const PURCHASES = [false, true].flatMap((model) => [false, true].map((tiny) => ({ halfTiles: true, tiny, model })));

export const isFast = ({ sizes }, peakRate, seconds) => (peakRate / 8) * seconds >= FAST * sizes.reduce((sum, own) => sum + own[1], 0);

export function bestPurchase(ordinary, measures, prices) {
  const spread = { ...prices, model: prices.model / prices.segmentsServed };
  let best = { purchase: NOTHING, worth: choose(ordinary).worth };
  for (const purchase of PURCHASES) {
    if (purchase.model && prices.model === null) continue;
    if (optionsWith(purchase, ordinary, measures, prices).bytesLeft < 0) continue;
    const { worth } = choose(optionsWith(purchase, ordinary, measures, spread));
    if (worth > best.worth + LEAST_GAIN) best = { purchase, worth };
  }
  return best.purchase;
}

export function optionsWith({ halfTiles, tiny, model }, ordinary, measures, prices) {
  const levels = (ofTiny, ofHalves) => ordinary.plain.map((own, tile) => [tiny ? ofTiny[tile] : 0, ...own.slice(SKIP + 1), ...(halfTiles ? ofHalves[tile] : [])]);
  const plain = levels(measures.scaled, measures.halfScaled);
  const rebuilt = levels(measures.rebuilt, measures.halfRebuilt).map((own, tile) => own.map((level, at) => Math.max(level, plain[tile][at])));
  return {
    ...ordinary, plain, rebuilt: model ? rebuilt : plain,
    sizes: ordinary.sizes.map((own, tile) => [...own, ...(halfTiles ? prices.halfTiles[tile] : [])]),
    bytesLeft: ordinary.bytesLeft - (tiny ? prices.tiny : 0) - (model ? prices.model : 0),
  };
}
