// Values as text.

/** To five digits. @param {number} value */
export function number(value) {
  if (!Number.isFinite(value)) return String(value).replace("Infinity", "∞");
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e12) return String(value);
  if (size >= 1e7 || size < 1e-4) return value.toExponential(3).replace(/\.?0*e/, "e");
  return String(Number(value.toPrecision(size >= 1e5 ? 7 : 5)));
}

/** In full, unlike a metric. @param {unknown} value */
export function setting(value) {
  if (value === undefined || value === null) return "";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** In the browser's zone. @param {string | number | null} when */
export function time(when, withSeconds = false) {
  if (when === null) return "";
  const date = new Date(when);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local
    .toISOString()
    .slice(0, withSeconds ? 19 : 16)
    .replace("T", " ");
}

/** @param {number} seconds */
export function duration(seconds) {
  if (Math.abs(seconds) < 60) return `${Number(seconds.toFixed(seconds < 10 ? 3 : 1))}s`;
  const whole = Math.round(seconds);
  const parts = [
    [whole / 86_400, "d"],
    [(whole / 3600) % 24, "h"],
    [(whole / 60) % 60, "m"],
    [whole % 60, "s"],
  ];
  const counted = parts.map(([count, unit]) =>
    Number(count) >= 1 ? `${Math.floor(Number(count))}${unit}` : "",
  );
  return counted.slice(counted.findIndex(Boolean)).slice(0, 2).join(" ").trim();
}

/** @param {number} size */
export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(size, 1)) / 10));
  return `${Number((size / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** A spreadsheet would run a text that starts like a formula. @param {(string | number)[][]} rows */
export function csv(rows) {
  /** @param {string | number} value */
  const cell = (value) =>
    typeof value === "number"
      ? value
      : `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  return rows.map((row) => `${row.map(cell).join(",")}\n`).join("");
}

export const naturally = new Intl.Collator("en", { numeric: true }).compare;
