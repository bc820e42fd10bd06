const WIDTH = 32;
/** Digits of a date: year to microsecond. */
const DATE_DIGITS = 20;
const COMPACT_DATE = /^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(\d*)/;
const SPELT_DATE = /^((?:19|20)\d\d)[-_.](0?[1-9]|1[0-2])[-_.]([0-2]?\d|3[01])(?!\d)/;
const TIME = /^[-_.T ](\d\d)[-_.:]?(\d\d)(?:[-_.:]?(\d\d))?(?!\d)/;
const UNIX_TIME = /^1\d{9}(\d{3})?(?!\d)/;

/**
 * Compares runs of digits by value and all else by code unit, so that every machine and locale
 * agrees.
 */
export function compareNaturally(left: string, right: string): number {
  const key = (text: string): string =>
    text.replace(/\d+/g, (digits) => digits.padStart(WIDTH, "0")).replace(/[\\/]/g, "\0");
  const [a, b] = key(left) === key(right) ? [left, right] : [key(left), key(right)];
  return a < b ? -1 : Number(a > b);
}

/**
 * A name with the date that it starts with, if it does, written as one number of a fixed length.
 */
function withDateAsNumber(name: string): string {
  const unix = UNIX_TIME.exec(name);
  if (unix) {
    const digits = new Date(Number(unix[0].padEnd(13, "0"))).toISOString().replace(/\D/g, "");
    return digits.padEnd(DATE_DIGITS, "0") + name.slice(unix[0].length);
  }
  const date = COMPACT_DATE.exec(name) ?? SPELT_DATE.exec(name);
  if (!date) return name;
  const [whole, year, month = "", day = "", more = ""] = date;
  const time = more === "" ? TIME.exec(name.slice(whole.length)) : null;
  const digits = [
    year,
    month.padStart(2, "0"),
    day.padStart(2, "0"),
    more,
    ...(time?.slice(1) ?? []),
  ].join("");
  return digits.padEnd(DATE_DIGITS, "0") + name.slice(whole.length + (time?.[0].length ?? 0));
}

const splitPath = (path: string): string[] => path.split(/[\\/]/);

export const hasDate = (path: string): boolean =>
  splitPath(path).some((step) => withDateAsNumber(step) !== step);

/** Sorts paths naturally, with dates in any spelling in the order of time. */
export function sortByVersion(paths: string[]): string[] {
  // After `2018-05-06_a`, the first release of `migrate new` wrote `2019_b`.
  const hasYears = paths.some((path) => splitPath(path).some((step) => SPELT_DATE.test(step)));
  const keyOfStep = (step: string): string =>
    withDateAsNumber(step).replace(/^20\d\d(?=_)/, (year) =>
      hasYears ? year.padEnd(DATE_DIGITS, "0") : year,
    );
  return paths
    .map((path) => ({ path, key: splitPath(path).map(keyOfStep).join("/") }))
    .sort((a, b) => compareNaturally(a.key, b.key) || compareNaturally(a.path, b.path))
    .map(({ path }) => path);
}

/**
 * The number that a name starts with. A date is one number, however it is spelt: Diesel drops the
 * dashes too.
 */
export function leadingNumber(name: string): string | undefined {
  const date = SPELT_DATE.exec(name)?.[0];
  if (date === undefined) return /^\d+/.exec(name)?.[0];
  return (
    date +
    (/^(?:[-_.T]\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?)?(?:-\d+)?/.exec(name.slice(date.length))?.[0] ??
      "")
  ).replace(/\D/g, "");
}
