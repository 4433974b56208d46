// PARSEC's choice of what to download and generate for each tile. tile_player/super_resolution/rate_adaptation.py explains it, and chooses alike.

export const SKIP = 0;
const MISS_WEIGHT = 2, VARIATION_WEIGHT = 0.5, FLATTENING = 0.4;

const valueOf = (level, topLevel) => (level ? level * (1 - (FLATTENING * level) / topLevel) : -MISS_WEIGHT);

/** Sums over the view, from which the QoE follows. */
class Sums {
  mean = 0; squares = 0; missing = 0;

  add(share, level) {
    this.mean += share * level;
    this.squares += share * level ** 2;
    if (!level) this.missing += share;
  }

  qoe(previous) {
    const variation = Math.sqrt(Math.max(0, this.squares - this.mean ** 2)) + Math.abs(this.mean - (previous ?? this.mean));
    return this.mean - MISS_WEIGHT * this.missing - VARIATION_WEIGHT * variation;
  }
}

/** Gives each tile's `downloads` and whether it is `generated`, and the expected mean `level` and `worth`. */
export function choose(options) {
  const { chances, topLevel, plain, rebuilt, previous } = options;
  const gains = rebuilt.map((levels, tile) => levels.map((level, at) => valueOf(level, topLevel) - valueOf(plain[tile][at], topLevel)));
  const couldGenerate = generate(options, gains.map((own) => Math.max(...own)));
  const downloads = download(options, couldGenerate.map((could, tile) => (could ? rebuilt : plain)[tile]));
  const generated = generate(options, downloads.map((chosen, tile) => gains[tile][chosen])), sums = new Sums();
  downloads.forEach((chosen, tile) => sums.add(chances[tile], (generated[tile] ? rebuilt : plain)[tile][chosen]));
  return { downloads, generated, level: sums.mean, worth: sums.qoe(previous) };
}

function generate({ chances, work, secondsLeft }, gains) {
  const gainRates = gains.map((gain, tile) => (chances[tile] * gain) / work[tile]), generated = gains.map(() => false);
  for (const tile of [...gainRates.keys()].filter((each) => gainRates[each] > 0).sort((a, b) => gainRates[b] - gainRates[a])) {
    generated[tile] = (secondsLeft -= work[tile]) >= 0;
  }
  return generated;
}

function download(options, levels) {
  const { chances, previous } = options, at = chances.map(() => SKIP), sums = new Sums();
  chances.forEach((chance, tile) => sums.add(chance, levels[tile][SKIP]));
  let best = { qoe: sums.qoe(previous), downloads: [...at] }, { bytesLeft } = options;
  for (const { tile, from, to, cost } of raises(options, levels)) {
    if (cost > bytesLeft || at[tile] !== from) continue;
    bytesLeft -= cost;
    at[tile] = to;
    sums.add(-chances[tile], levels[tile][from]);
    sums.add(chances[tile], levels[tile][to]);
    if (sums.qoe(previous) > best.qoe) best = { qoe: sums.qoe(previous), downloads: [...at] };
  }
  return best.downloads;
}

/** By falling gain for each byte. */
function raises({ chances, topLevel, sizes, bytesLeft }, levels) {
  const found = [];
  chances.forEach((chance, tile) => {
    const values = levels[tile].map((level) => chance * valueOf(level, topLevel));
    for (let from = SKIP, ceiling = Infinity, round = 0; ; round++) {
      const costs = sizes[tile].map((size) => size - sizes[tile][from]);
      const gainRates = costs.map((cost, to) => (sizes[tile][to] <= bytesLeft ? (values[to] - values[from]) / Math.max(1, cost) : 0));
      const to = gainRates.indexOf(Math.max(...gainRates));
      if (!(gainRates[to] > 0)) break;
      ceiling = Math.min(ceiling, gainRates[to]);
      found.push({ tile, from, to, round, cost: costs[to], gainRate: ceiling });
      from = to;
    }
  });
  return found.sort((a, b) => b.gainRate - a.gainRate || a.round - b.round);
}
