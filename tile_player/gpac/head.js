// An adaptation script for GPAC without a window: a synthetic viewer, who slowly looks left and right.
// Tiles in view come at the highest quality. GPAC provides `dashin`; see `gpac -h dashin`.

const SKIP_HIDDEN_TILES = false;
const FIELD_OF_VIEW = { yaw: 100, pitch: 90 }; // degrees
const SWEEP = { degrees: 90, seconds: 30 }; // to either side, and there and back

const LOWEST = 0;
const SKIP = -2;

const groups = new Map();
const began = Date.now();

function headYaw() {
  const seconds = (Date.now() - began) / 1000;
  return SWEEP.degrees * Math.sin((2 * Math.PI * seconds) / SWEEP.seconds);
}

function isInView({ x, y, w, h, fw, fh }) {
  const yaw = ((x + w / 2) / fw) * 360 - 180;
  const pitch = 90 - ((y + h / 2) / fh) * 180;
  const yawApart = Math.abs(((yaw - headYaw() + 540) % 360) - 180);
  const overlapsInYaw = yawApart < (FIELD_OF_VIEW.yaw + (w / fw) * 360) / 2;
  const overlapsInPitch = Math.abs(pitch) < (FIELD_OF_VIEW.pitch + (h / fh) * 180) / 2;
  return overlapsInYaw && overlapsInPitch;
}

dashin.new_group = (group) => {
  groups.set(group.idx, group);
};

dashin.rate_adaptation = (index, baseIndex, simpler, stats) => {
  const group = groups.get(index);
  // Audio and the base track of HEVC tiles cover no part of the picture.
  if (!group?.SRD?.w) return stats.active_quality;
  if (isInView(group.SRD)) return group.qualities.length - 1;
  return SKIP_HIDDEN_TILES ? SKIP : LOWEST;
};
