// Degrees. Yaw is 0 at the picture's centre and grows rightwards; pitch is up. Vectors are [right, up, forward].

export const RADIAN = Math.PI / 180;
const MERIDIANS = 720;
const LONGITUDES = Array.from({ length: MERIDIANS }, (_, at) => (((at + 0.5) * 360) / MERIDIANS - 180) * RADIAN);
const [SINES, COSINES] = [LONGITUDES.map(Math.sin), LONGITUDES.map(Math.cos)];

export const wrapYaw = (yaw) => yaw - 360 * Math.floor((yaw + 180) / 360);
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const mix = (a, p, b, q) => a.map((value, at) => value * p + b[at] * q);

function vector(yaw, pitch) {
  const level = Math.cos(pitch * RADIAN);
  return [level * Math.sin(yaw * RADIAN), Math.sin(pitch * RADIAN), level * Math.cos(yaw * RADIAN)];
}

/** The head's right, up and forward vectors. */
export function axes({ yaw, pitch, roll = 0 }) {
  const [right, up, cos, sin] = [vector(yaw + 90, 0), vector(yaw, pitch + 90), Math.cos(roll * RADIAN), Math.sin(roll * RADIAN)];
  return [mix(right, cos, up, sin), mix(up, cos, right, -sin), vector(yaw, pitch)];
}

/** For each tile, whether a view with these tangents of its half angles shows any of it. */
export function visible(tiles, pose, [across, upward]) {
  const [right, up, forward] = axes(pose), lowest = new Float64Array(MERIDIANS).fill(-1e9), highest = new Float64Array(MERIDIANS).fill(1e9);
  // The view lies inside four planes, and on one meridian each bounds the tangent of the latitude from one side.
  for (const [x, y, z] of [1, -1].flatMap((side) => [mix(forward, across, right, side), mix(forward, upward, up, side)])) {
    for (let at = 0; at < MERIDIANS; at++) {
      const bound = (x * SINES[at] + z * COSINES[at]) / (Math.abs(y) + 1e-12);
      if (y >= 0) lowest[at] = Math.max(lowest[at], -bound);
      else highest[at] = Math.min(highest[at], bound);
    }
  }
  return tiles.map((tile) => {
    const [top, bottom] = [tile.y, tile.y + tile.height].map((y) => Math.tan(clamp(90 - 180 * y, -89.999, 89.999) * RADIAN));
    for (let at = Math.round(tile.x * MERIDIANS); at < Math.round((tile.x + tile.width) * MERIDIANS); at++) {
      if (Math.max(lowest[at], bottom) + 1e-9 < Math.min(highest[at], top)) return true;
    }
    return false;
  });
}

const yawGap = (tile, yaw) => Math.abs(wrapYaw((tile.x + tile.width / 2) * 360 - 180 - yaw)) - tile.width * 180;

/** The angle from a direction to the nearest point of a tile. */
export function distance(tile, { yaw, pitch }) {
  const gap = Math.max(0, yawGap(tile, yaw)), [x, y, z] = vector(gap, pitch), [top, bottom] = [90 - 180 * tile.y, 90 - 180 * (tile.y + tile.height)];
  const latitudes = [top, bottom, clamp(Math.atan2(y, z) / RADIAN, bottom, top)];
  return Math.min(...latitudes.map((latitude) => {
    const [, up, forward] = vector(0, latitude);
    return Math.acos(clamp((y * up + z * forward) / Math.hypot(x, y, z), -1, 1)) / RADIAN;
  }));
}

export const touching = (a, b) =>
  yawGap(a, (b.x + b.width / 2) * 360 - 180) < b.width * 180 + 0.01 && a.y < b.y + b.height + 1e-4 && b.y < a.y + a.height + 1e-4;
