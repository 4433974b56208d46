export const UNKNOWN = "–";
const LONGEST_MS = 10_000; // the histograms' last bound
const SINCE_1970 = 1e9; // seconds; a live stream that is so far in counts from then

const unlessMissing = (format) => (value) => (Number.isFinite(value) ? format(value) : UNKNOWN);
const threeDigits = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 2 });

export const percent = unlessMissing((share) => `${(100 * share).toFixed(1).replace("-", "−")}%`);
export const count = unlessMissing((value) => Math.round(value).toLocaleString("en"));
export const number = unlessMissing(threeDigits);

export const seconds = unlessMissing((value) => {
  const [unit, size] = [["h", 3600], ["min", 60]].find(([, each]) => value >= 2 * each) ?? ["s", 1];
  return `${threeDigits(value / size)} ${unit}`;
});

export const milliseconds = unlessMissing((value) => {
  if (value >= LONGEST_MS) return `≥${seconds(LONGEST_MS / 1000)}`;
  return value >= 1000 ? seconds(value / 1000) : value < 1 ? "≤1 ms" : `${threeDigits(value)} ms`;
});

export const bytes = unlessMissing((value) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${threeDigits(value / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
});

export function position(time) {
  if (time > SINCE_1970) return clock(time, true);
  const [hours, minutes, rest] = [time / 3600, (time / 60) % 60, time % 60].map(Math.floor);
  return `${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${String(rest).padStart(2, "0")}`;
}

export const clock = (time, withSeconds) =>
  new Date(time * 1000).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined });
