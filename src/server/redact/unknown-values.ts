import { readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { HIDDEN, MAX_MESSAGE_LENGTH } from "./values.ts";

const WORD = /[\p{L}\p{N}_]+/gu;
/** The words of the runtime's own common errors. */
const RUNTIME_WORDS = new Set(
  `a access an aborted before call Can cannot Cannot closed connect connection Connection defined evaluating exceeded failed
  find function In initialization Invalid is iterable JSON Maximum not null object of operation out Parse error property
  read refused size socket stack t The timed to Unable undefined Unexpected variable was`.match(WORD),
);

const wordsByPath = new Map<string, ReadonlySet<string>>();

function readWords(path: string): ReadonlySet<string> {
  let words = wordsByPath.get(path);
  if (words) return words;
  try {
    words = new Set(readFileSync(path, "utf8").match(WORD));
  } catch {
    words = new Set();
  }
  wordsByPath.set(path, words);
  return words;
}

/** The project's own loaded modules, and the files of packages that the stack names. */
function findSourceFiles(frames: string): string[] {
  const files = Object.keys(require.cache).filter((path) => isAbsolute(path) && !/\$bunfs|~BUN/.test(path));
  return files.filter((path) => !path.includes("node_modules") || frames.includes(path));
}

/**
 * For an error that belongs to no known request, and so may quote any caller's values. Only the words that are written
 * in the program's source are kept.
 */
export function hideUnknownValues(text: string, frames: string): string {
  const vocabularies = [RUNTIME_WORDS, ...findSourceFiles(frames).map(readWords)];
  const isInSource = (word: string): boolean => vocabularies.some((words) => words.has(word));
  return text
    .slice(0, MAX_MESSAGE_LENGTH)
    .replace(/\S+/g, (chunk) => (chunk.match(WORD)?.every(isInSource) ? chunk : HIDDEN))
    .replace(/…(?:\s+…)+/g, HIDDEN);
}
