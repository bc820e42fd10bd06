// Dates and times are stored as text in the form of SQLite's own functions, in UTC, so that they
// compare with CURRENT_TIMESTAMP. They travel in ISO 8601.

export type TimeType = "date" | "time" | "timestamp" | "timestamptz";

const DATE = /^(\d{4})-(\d\d)-(\d\d)$/;
const TIME = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?$/;
const END_OF_DAY = /^24:00(:00(\.0+)?)?$/;
const TIMESTAMP = /^(.{10})(?:[T ]([\d:.]+) ?(?:Z|([+-])([01]\d):?([0-5]\d)?)?)?$/;
/** The days that every year has. */
const MONTH_AND_DAY = String.raw`(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31`;
/** A timestamp that `normalize` would leave as it is, as nearly all are. */
const USUAL = new RegExp(
  String.raw`^\d{4}-(?:${MONTH_AND_DAY}) (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{0,8}[1-9])?$`,
);
/** As text, these two sort before and after every date. */
const INFINITE = /^-?infinity$/;

function isDate(text: string): boolean {
  const [, year = 0, month = 0, day = 0] = DATE.exec(text)?.map(Number) ?? [];
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const days = [31, isLeap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0;
  return day >= 1 && day <= days;
}

/** A time with its seconds. A fraction is left out if it is zero, or else has `digits` or more. */
function normalizeTime(text: string, digits: number): string | undefined {
  const [, hour, minute, second = "00", fraction = ""] = TIME.exec(text) ?? [];
  if (hour === undefined) return undefined;
  const needed = fraction.replace(/0+$/, "");
  return `${hour}:${minute}:${second}${needed && `.${needed.padEnd(digits, "0")}`}`;
}

/** A timestamp in UTC, with a space after its date. */
function normalizeTimestamp(text: string, digits: number): string | undefined {
  const [, date = "", clock = "00:00", sign, hours, minutes = "00"] = TIMESTAMP.exec(text) ?? [];
  const time = normalizeTime(clock, digits);
  if (!time || !isDate(date)) return undefined;
  if (!sign) return `${date} ${time}`;
  const utc = new Date(`${date}T${time.slice(0, 8)}${sign}${hours}:${minutes}`).toISOString();
  // The offset may have moved it out of the years 0000 to 9999.
  if (utc[10] !== "T") return undefined;
  return `${utc.slice(0, 10)} ${utc.slice(11, 19)}${time.slice(8)}`;
}

function normalize(type: TimeType, text: string, digits: number): string | undefined {
  if (type === "time") return END_OF_DAY.test(text) ? "24:00:00" : normalizeTime(text, digits);
  if (INFINITE.test(text)) return text;
  const timestamp = normalizeTimestamp(text, digits);
  if (type !== "date") return timestamp;
  return timestamp?.endsWith(" 00:00:00") ? timestamp.slice(0, 10) : undefined;
}

/** The text to store. Undefined if SQLite's functions could not read it, as after the year 9999. */
export const toStoredTime = (type: TimeType, text: string): string | undefined =>
  normalize(type, text, 3);

/** Stored text in ISO 8601. Undefined if it is not of this type. */
export function fromStoredTime(type: TimeType, text: string): string | undefined {
  if (type === "date" || type === "time") return normalize(type, text, 0);
  const stored = USUAL.test(text) ? text : normalize(type, text, 0);
  if (stored?.[10] !== " ") return stored;
  return type === "timestamptz" ? `${stored.replace(" ", "T")}Z` : stored.replace(" ", "T");
}
