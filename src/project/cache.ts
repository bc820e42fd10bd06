import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/**
 * A digest of Squeal's own source, set by the build. Run from source there is none, and nothing is
 * cached.
 */
declare const SQUEAL_BUILD: string | undefined;
const BUILD = typeof SQUEAL_BUILD === "string" ? SQUEAL_BUILD : undefined;

const DIGEST_LENGTH = 44;

export const computeDigest = (content: string | Uint8Array): string =>
  Bun.SHA256.hash(content, "base64");

/**
 * Files in `.squeal/cache`. Each starts with a digest of its key and content, so a damaged or stale
 * one is not used.
 */
export class CacheFiles {
  private readonly directory: string;

  constructor(root: string) {
    this.directory = join(root, ".squeal", "cache");
  }

  private sealOf(key: string, content: Uint8Array): string {
    return computeDigest(`${BUILD} ${key} ${computeDigest(content)}`);
  }

  read(name: string, key: string): Buffer | undefined {
    try {
      if (!BUILD) return undefined;
      const file = readFileSync(join(this.directory, name));
      const content = file.subarray(DIGEST_LENGTH);
      return file.toString("latin1", 0, DIGEST_LENGTH) === this.sealOf(key, content)
        ? content
        : undefined;
    } catch {
      return undefined;
    }
  }

  write(name: string, key: string, content: Uint8Array): void {
    if (!BUILD) return;
    const temporary = join(this.directory, `${name}.${process.pid}.tmp`);
    try {
      mkdirSync(this.directory, { recursive: true });
      if (!existsSync(join(this.directory, ".gitignore")))
        writeFileSync(join(this.directory, ".gitignore"), "*\n");
      writeFileSync(temporary, Buffer.concat([Buffer.from(this.sealOf(key, content)), content]));
      renameSync(temporary, join(this.directory, name));
    } catch {
      // A checkout that cannot be written to is only slower.
    }
  }
}

/**
 * Answers that hold for one schema and one config. Each is plain JSON, under a digest of all else
 * that it depends on.
 */
export class AnalysisCache {
  readonly key: string;
  private readonly files: CacheFiles | undefined;
  private readonly answers: Map<string, unknown>;
  private used = new Set<string>();
  private changed = false;

  /** Without `files`, it lasts only as long as the process. */
  constructor(key: string, files: CacheFiles | undefined) {
    this.key = key;
    this.files = files;
    this.answers = new Map(JSON.parse(files?.read("analysis", key)?.toString() ?? "[]"));
  }

  async remember<T>(question: string, work: () => Promise<T>): Promise<T> {
    this.used.add(question);
    if (!this.answers.has(question)) {
      this.answers.set(question, await work());
      this.changed = true;
    }
    return this.answers.get(question) as T;
  }

  /** Some unused answers stay, since the staged and the working version of a file take turns. */
  save(): void {
    const unused = [...this.answers.keys()].filter((question) => !this.used.has(question));
    for (const question of unused.slice(0, -Math.max(100, this.used.size >> 2)))
      this.answers.delete(question);
    if (this.changed)
      this.files?.write("analysis", this.key, Buffer.from(JSON.stringify([...this.answers])));
    [this.changed, this.used] = [false, new Set()];
  }
}
