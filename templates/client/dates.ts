/** The last instant that a Date can hold stands for Postgres's infinity. */
const INFINITE_DATE = 8.64e15;
const DAY_MS = 86_400_000;

/** Undefined for a time that no Date can hold. Text with no zone is read as UTC. */
export function parseDate(text: string): Date | undefined {
  if (text.endsWith("infinity")) return new Date(text === "infinity" ? INFINITE_DATE : -INFINITE_DATE);
  const zoned = /T.*\d$/.test(text) ? `${text}Z` : text;
  const toMilliseconds = zoned.replace(/(\.\d{3})\d+/, "$1");
  const date = new Date(toMilliseconds);
  const time = date.getTime();
  if (!(Math.abs(time) < INFINITE_DATE)) return undefined;
  if (toMilliseconds === zoned) return date;
  // A Date has no microseconds. Its JSON keeps them, for as long as nobody changes it.
  return Object.defineProperty(date, "toJSON", { value: () => (date.getTime() === time ? zoned : date.toISOString()) });
}

/**
 * The day that a Date stands for. Midnight in UTC is what the client reads. Any other time, such as a date picker's
 * local midnight, is on the day that its user sees.
 */
function findDay(date: Date): string {
  const time = date.getTime();
  const localDay = new Date(0).setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  return new Date(time % DAY_MS === 0 ? time : localDay).toISOString().replace(/T.*/, "");
}

/** A Date as the server takes it. Undefined if it is invalid. */
export function printDate(date: Date, dayOnly: boolean): string | undefined {
  const time = date.getTime();
  if (Number.isNaN(time)) return undefined;
  if (Math.abs(time) === INFINITE_DATE) return time > 0 ? "infinity" : "-infinity";
  if (dayOnly) return findDay(date);
  return Object.hasOwn(date, "toJSON") ? date.toJSON() : date.toISOString();
}
