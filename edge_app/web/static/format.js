const unlessMissing = (format) => (value) => (value === null || value === undefined ? "–" : format(value));
const threeDigits = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 2 });

export const percent = unlessMissing((share) => `${(100 * share).toFixed(1)}%`);
export const ratio = unlessMissing((value) => value.toFixed(2));
export const count = unlessMissing((value) => Math.round(value).toLocaleString("en"));
export const number = unlessMissing(threeDigits);
export const milliseconds = unlessMissing((value) => (value < 1 ? "<1 ms" : `${threeDigits(value)} ms`));

export const bytes = unlessMissing((value) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${threeDigits(value / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
});

export function position(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  return `${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${String(rest).padStart(2, "0")}`;
}

export const clock = (time, withSeconds) =>
  new Date(time * 1000).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined });
