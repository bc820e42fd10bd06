import { mkdir, open, opendir, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isFileKey } from "../../model/file-key.ts";
import type { ListedFile, Storage } from "./storage.ts";

function ignoreMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
  return undefined;
}

/** A new name is durable only once its folder is. Windows cannot flush a folder, and need not. */
async function flushFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  await using folder = await open(path, "r");
  await folder.sync();
}

/** Keeps each file under its key. Nobody knows a key until its file is whole. */
export class FolderStorage implements Storage {
  readonly description: string;
  private readonly folder: string;

  constructor(folder: string) {
    this.folder = folder;
    this.description = folder;
  }

  private async makeFolder(): Promise<void> {
    const first = await mkdir(this.folder, { recursive: true });
    for (let made = this.folder; first && made.length >= first.length; made = dirname(made))
      await flushFolder(dirname(made));
  }

  async write(key: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
    await this.makeFolder();
    await using file = await open(join(this.folder, key), "wx", 0o640);
    for await (const piece of pieces) {
      for (let at = 0; at < piece.length; ) at += (await file.write(piece, at)).bytesWritten;
    }
    await file.sync();
    await flushFolder(this.folder);
  }

  async findSize(key: string): Promise<number | undefined> {
    const found = await stat(join(this.folder, key)).catch(ignoreMissing);
    return found?.isFile() ? found.size : undefined;
  }

  async read(key: string, start: number, end: number): Promise<Blob> {
    return Bun.file(join(this.folder, key)).slice(start, end);
  }

  remove(key: string): Promise<void> {
    return rm(join(this.folder, key), { force: true });
  }

  async *list(): AsyncGenerator<ListedFile> {
    if (!(await stat(this.folder).catch(ignoreMissing))) return;
    for await (const { name: key } of await opendir(this.folder)) {
      if (!isFileKey(key)) continue;
      const found = await stat(join(this.folder, key)).catch(ignoreMissing);
      if (found?.isFile()) yield { key, size: found.size, modifiedAt: found.mtimeMs };
    }
  }
}
