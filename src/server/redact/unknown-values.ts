import { readFileSync, statSync } from "node:fs";
import { isAbsolute } from "node:path";
import { HIDDEN, MAX_MESSAGE_LENGTH } from "./values.ts";

const WORD = /[\p{L}\p{N}_]+/gu;
/**
 * A scope may also import data, such as a JSON file of keys, whose words are no part of the
 * program.
 */
const SCRIPT = /\.[cm]?[jt]sx?$/i;
/** The words of the runtime's own common errors. */
const RUNTIME_WORDS = new Set(
  `a access an aborted before call Can cannot Cannot closed connect connection Connection defined evaluating exceeded failed
  find function In initialization Invalid is iterable JSON Maximum not null object of operation out Parse error property
  read refused size socket stack t The timed to Unable undefined Unexpected variable was`.match(
    WORD,
  ),
);

const wordsByPath = new Map<string, { changedAt: number; words: ReadonlySet<string> }>();

function readWords(path: string): ReadonlySet<string> {
  try {
    // Under `squeal dev`, a scope's file changes while the server runs.
    const changedAt = statSync(path).mtimeMs;
    const known = wordsByPath.get(path);
    if (known?.changedAt === changedAt) return known.words;
    const words = new Set(readFileSync(path, "utf8").match(WORD));
    wordsByPath.set(path, { changedAt, words });
    return words;
  } catch {
    return new Set();
  }
}

/** The project's own loaded modules, and the files of packages that the stack names. */
function findSourceFiles(frames: string): string[] {
  const files = Object.keys(require.cache).filter(
    (path) => isAbsolute(path) && SCRIPT.test(path) && !/\$bunfs|~BUN/.test(path),
  );
  return files.filter((path) => !path.includes("node_modules") || frames.includes(path));
}

/**
 * For an error that belongs to no known request, and so may quote any caller's values. Only the
 * words that are written in the program's source are kept.
 */
export function hideUnknownValues(text: string, frames: string): string {
  const vocabularies = [RUNTIME_WORDS, ...findSourceFiles(frames).map(readWords)];
  const isInSource = (word: string): boolean => vocabularies.some((words) => words.has(word));
  return text
    .slice(0, MAX_MESSAGE_LENGTH)
    .replace(/\S+/g, (chunk) => (chunk.match(WORD)?.every(isInSource) ? chunk : HIDDEN))
    .replace(/…(?:\s+…)+/g, HIDDEN);
}
