// Tells `index-BxK3a9Zq.js` from `Inter-SemiBold.woff2`. A hash that is missed costs one
// revalidation, but a plain name that is taken for a hash stays stale in browsers for a year. So
// anything that a person might have typed is no hash.

/** Next.js, SvelteKit and Astro put only content-addressed files in these. */
const IMMUTABLE_FOLDER = /^\/(_next\/static|_app\/immutable|_astro)\//;
const ENDING = /(\.(min|chunk|bundle))?\.[a-z\d]+(\.map)?$/;
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;

/** webpack, Parcel and Angular. */
const HEX_HASH =
  /[^/][.-]([\da-f]{8}|[\da-f]{10}|[\da-f]{12}|[\da-f]{16}|[\da-f]{20}|[\da-f]{32})$/;
/** Vite, Rollup, esbuild and Bun. */
const SHORT_HASH = /[^/][.-]([\w-]{8})$/;

/** A word, an abbreviation or a number. */
const RUN = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g;
const CONSONANT = "[b-df-hj-np-tv-xz]";
const ONSET = `(${CONSONANT}|[bcfgps]l|[bcdfgpt]r|[cpstw]h|s[cmnptw]r?)`;
const CODA = `(${CONSONANT}|[lnrs]${CONSONANT}|c[hkt]|[st]h|[fpx]t|ght|mp|pp|ff)s?`;
const WORD = new RegExp(`^${ONSET}?[aeiouy]+(${CONSONANT}{1,3}[aeiouy]+)*(${CODA})?$`, "i");
const ABBREVIATION = /^(html|https?|json|css|csv|pdf|png|jpg|svg|xml|sql|sdk|rgb|js|px)$/i;
/** A year, a size such as `64x64`, or a version such as `v2`. */
const NUMBER_WITH_MEANING = /(19|20)\d\d|\d\dx\d\d|(^|[_-])v\d|v\d+$/i;

const countRuns = (text: string): number => text.match(RUN)?.length ?? 0;

function hasWords(text: string): boolean {
  const runs = (text.match(RUN) ?? []).filter((run) => /\D/.test(run));
  const words = runs.filter((run) => run.length >= 2 && (WORD.test(run) || ABBREVIATION.test(run)));
  if (words.length >= 2 && words.length === runs.length) return true;
  return words.filter((word) => word.length >= 3).join("").length >= 4;
}

function isHexHash(text: string): boolean {
  if (!/\d/.test(text) || !/[a-f]/.test(text)) return false;
  if (countRuns(text) >= 4) return true;
  // With so few changes between letters and digits, it may be `20240101a` or `facade01`.
  return !/^\d+[a-f]$|^[a-f]\d+$/.test(text) && !NUMBER_WITH_MEANING.test(text) && !hasWords(text);
}

function isShortHash(text: string): boolean {
  if (NUMBER_WITH_MEANING.test(text) || /\d{4}/.test(text) || hasWords(text)) return false;
  const hasBothCases = /[a-z]/.test(text) && /[A-Z]/.test(text);
  const parts = text.split(/[_-]/);
  if (parts.length > 1) return hasBothCases && parts.some((part) => countRuns(part) >= 3);
  return countRuns(text) >= (hasBothCases && !/\d/.test(text) ? 2 : 3);
}

/** Whether a bundler named the file after its content. `path` starts at the folder, with a slash. */
export function hasHashedName(path: string): boolean {
  if (/\.html?$/i.test(path) || path.startsWith("/.well-known/")) return false;
  if (IMMUTABLE_FOLDER.test(path)) return true;
  if (!ENDING.test(path) || UUID.test(path)) return false;
  const stem = path.replace(ENDING, "");
  const hex = HEX_HASH.exec(stem)?.[1];
  if (hex !== undefined) return isHexHash(hex);
  const short = SHORT_HASH.exec(stem)?.[1];
  return short !== undefined && isShortHash(short);
}
