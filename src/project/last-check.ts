import { type Diagnostic, hasErrors } from "../base/diagnostics.ts";
import { isUnchanged, type Recording, recordInputs } from "../base/inputs.ts";
import type { SourceFile } from "../base/source-file.ts";
import { CacheFiles } from "./cache.ts";

export interface Verdict {
  diagnostics: Diagnostic[];
  /** Unset if there was no project to check. */
  queryCount?: number;
}

/** Many warnings can point into one large file, so each file is stored once, in `sources`. */
interface StoredCheck {
  recording: Recording;
  sources: SourceFile[];
  /** The verdict as JSON, with a position in `sources` for each file. */
  verdict: string;
}

function store(verdict: Verdict, recording: Recording): StoredCheck {
  const positions = new Map<SourceFile, number>();
  const json = JSON.stringify(verdict, (key, value) =>
    key === "source" ? positions.getOrInsert(value, positions.size) : value,
  );
  const sources = [...positions.keys()].map(({ path, text }) => ({ path, text }));
  return { recording, sources, verdict: json };
}

const restore = ({ verdict, sources }: StoredCheck): Verdict =>
  JSON.parse(verdict, (key, value) => (key === "source" ? sources[value] : value));

/**
 * Gives the last verdict that passed, if this build of Squeal reached it for the same `request` and
 * all that it read is as it was. Otherwise runs `check`. `name` is the file in the cache.
 */
export async function reuseOrCheck(
  root: string,
  name: string,
  request: string,
  check: () => Promise<Verdict>,
): Promise<Verdict> {
  const cache = new CacheFiles(root);
  const last: StoredCheck | null = JSON.parse(cache.read(name, request)?.toString() ?? "null");
  if (last && isUnchanged(last.recording)) return restore(last);

  const { result, recording } = await recordInputs(check);
  if (recording && result.queryCount !== undefined && !hasErrors(result.diagnostics))
    cache.write(name, request, Buffer.from(JSON.stringify(store(result, recording))));
  return result;
}
