import { type FSWatcher, readdirSync, statSync, watch } from "node:fs";
import { join } from "node:path";
import { isSkipped, LinkFollower } from "./files.ts";

export const SOURCE_FILE = /\.(squeal|sql|json|jsonc|env)$/i;

/** Editors save in several steps. */
const SETTLE_MS = 15;

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/**
 * Calls back, one call at a time, when files change. Each folder is watched by itself: a recursive
 * watch would take in all of node_modules, and run out of the system's watches.
 */
export class Watcher {
  private readonly watchers = new Map<string, FSWatcher>();
  private readonly matters: (path: string) => boolean;
  private readonly onChange: () => Promise<void>;
  private timer: Timer | undefined;
  private running = Promise.resolve();
  private queued = false;

  constructor(matters: (path: string) => boolean, onChange: () => Promise<void>) {
    this.matters = matters;
    this.onChange = onChange;
  }

  /** Watches a folder and all below it. */
  add(directory: string, links = new LinkFollower(directory)): void {
    if (this.watchers.has(directory)) return;
    try {
      const watcher = watch(directory, (_, name) => this.notice(directory, name ?? ""));
      this.watchers.set(
        directory,
        watcher.on("error", () => this.remove(directory)),
      );
      for (const entry of readdirSync(directory, { withFileTypes: true })) {
        const path = join(directory, entry.name);
        if (isSkipped(entry.name)) continue;
        const isLinkedFolder = entry.isSymbolicLink() && isFolder(path) && links.follows(path);
        if (entry.isDirectory() || isLinkedFolder) this.add(path, links);
      }
    } catch {
      // It has gone again, or is not ours to read.
      this.remove(directory);
    }
  }

  private remove(directory: string): void {
    for (const [path, watcher] of this.watchers) {
      if (path !== directory && !path.startsWith(join(directory, "/"))) continue;
      watcher.close();
      this.watchers.delete(path);
    }
  }

  private notice(directory: string, name: string): void {
    if (isSkipped(name) && name !== ".env") return;
    const path = join(directory, name);
    const wasDirectory = name !== "" && this.watchers.has(path);
    const isDirectory = !isSkipped(name) && isFolder(path);
    if (wasDirectory) this.remove(path);
    if (isDirectory) this.add(path);
    if (!wasDirectory && !isDirectory && !this.matters(path)) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.trigger(), SETTLE_MS);
  }

  trigger(): Promise<void> {
    if (this.queued) return this.running;
    this.queued = true;
    this.running = this.running.then(() => {
      this.queued = false;
      return this.onChange();
    });
    return this.running;
  }
}
