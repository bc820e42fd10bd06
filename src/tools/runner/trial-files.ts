import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { createFileKey } from "../../model/file-key.ts";
import { requireFiles, type StoredFile, Upload } from "../../server/files.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { Trial, TrialFile } from "./trial.ts";

/** The type that a browser would give a file of this name. */
export const guessType = (name: string): string => Bun.file(name).type.split(";")[0] ?? "";

export const readTrialFile = (path: string): TrialFile => ({
  name: basename(path),
  type: guessType(path),
  base64: readFileSync(path).toBase64(),
});

export const toFiles = (files: Trial["files"] = {}): Map<string, File> =>
  new Map(
    Object.entries(files).map(([variable, { name, type, base64 }]) => [
      variable,
      new File([Uint8Array.fromBase64(base64)], name, { type }),
    ]),
  );

/** For a trial that only shows SQL or a plan. It stores nothing. */
class PretendedUpload extends Upload {
  readonly readVariables: () => unknown;
  private readonly files: Map<string, File>;

  constructor(readVariables: () => unknown, files: Map<string, File>) {
    super();
    this.readVariables = readVariables;
    this.files = files;
  }

  async receive(): Promise<Map<string, StoredFile>> {
    const pretend = ({ name, type, size }: File): StoredFile => ({
      key: createFileKey(),
      name,
      type,
      size,
    });
    return new Map([...this.files].map(([variable, file]) => [variable, pretend(file)]));
  }

  close(): void {}

  async finish(): Promise<void> {}
}

/** What a trial's caller sends: its variables, or an upload if it has files. */
export function toSent(pipeline: Pipeline, trial: Trial, readVariables: () => unknown): unknown {
  const files = toFiles(trial.files);
  if (files.size === 0) return readVariables();
  if (trial.mode !== "run" && trial.mode !== "commit")
    return new PretendedUpload(readVariables, files);
  return requireFiles(pipeline).createUpload(readVariables, files);
}
