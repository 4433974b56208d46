// Each tile's expected share of the view. tile_player/super_resolution/chances.py gives the origin of the constants.

import { axes, clamp, RADIAN, wrapYaw } from "../geometry.js";

const CELL = 7.5, MOMENTUM = 0.17, SPREAD_SECONDS = 0.35, PITCH_SPREAD = 0.45, LEAST_SPREAD = 4, PULL = 1;
const POINTS = [12, 10];
const YAWS = Array.from({ length: 360 / CELL }, (_, at) => at * CELL - 180), PITCHES = Array.from({ length: 180 / CELL + 1 }, (_, at) => at * CELL - 90);

/** For each gaze, the share of the view that each tile fills. */
export function gazeTable(tiles, [across, upward]) {
  return PITCHES.flatMap((pitch) => {
    const [right, up, forward] = axes({ yaw: 0, pitch }), count = POINTS[0] * POINTS[1];
    const points = Array.from({ length: count }, (_, at) => {
      const [u, v] = [at % POINTS[0], Math.floor(at / POINTS[0])].map((index, axis) => (2 * index + 1) / POINTS[axis] - 1);
      const [x, y, z] = forward.map((value, axis) => value + u * across * right[axis] + v * upward * up[axis]);
      const down = 0.5 - Math.atan2(y, Math.hypot(x, z)) / Math.PI;
      return { turn: Math.atan2(x, z) / RADIAN, row: [...tiles.keys()].filter((each) => tiles[each].y <= down && down < tiles[each].y + tiles[each].height) };
    });
    return YAWS.map((yaw) => {
      const shares = new Map();
      for (const { turn, row } of points) {
        const x = wrapYaw(yaw + turn) / 360 + 0.5, tile = row.find((each) => tiles[each].x <= x && x < tiles[each].x + tiles[each].width);
        if (tile !== undefined) shares.set(tile, (shares.get(tile) ?? 0) + 1 / count);
      }
      return { yaw, pitch, shares: [...shares] };
    });
  });
}

/** `motion` is the head's pose, with its `turning` and `nodding` in degrees a second. */
export function viewChances(table, { yaw, pitch, turning, nodding }, ahead, { saliency, motion }) {
  const carried = Math.min(MOMENTUM, ahead / 2), spread = LEAST_SPREAD + Math.min(SPREAD_SECONDS, ahead / 2) * Math.hypot(turning, nodding);
  const chances = saliency.map(() => 0);
  let total = 0;
  for (const gaze of table) {
    const across = wrapYaw(gaze.yaw - yaw - carried * turning) / spread, upward = (gaze.pitch - pitch - carried * nodding) / Math.max(LEAST_SPREAD, PITCH_SPREAD * spread);
    const striking = gaze.shares.reduce((sum, [tile, share]) => sum + (share * (saliency[tile] + motion[tile])) / 2, 0);
    const weight = (1 + across ** 2 + upward ** 2) ** -1.5 * (1 + PULL * clamp(ahead, 0, 1) * striking);
    for (const [tile, share] of gaze.shares) chances[tile] += weight * share;
    total += weight;
  }
  return chances.map((chance) => chance / total);
}
