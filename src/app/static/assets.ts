import { accessSync, constants, readFileSync, type Stats } from "node:fs";
import { readFile } from "node:fs/promises";
import { compress, type Encoding, isCompressible } from "./compression.ts";
import { hasHashedName } from "./hashed-names.ts";
import { resolvePublicPath, statIfPresent } from "./public-paths.ts";

const CACHE_BYTES = 32 * 1024 * 1024;
/** A larger file goes from disk to socket, and only its compressed forms are kept. */
const SMALL_FILE_BYTES = 256 * 1024;
/** What an asset costs apart from its bodies, roughly. */
const OVERHEAD_BYTES = 2048;
/**
 * Only an asset that nobody has asked for in this long makes room for another. So a site that is
 * larger than the cache is not compressed over and over.
 */
const IDLE_MS = 120_000;
/** File times are coarse. A file that changed this recently can change again and keep its times. */
const SETTLE_MS = 50;

/** One encoding of a file. */
export interface Variant {
  body: Blob;
  size: number;
  etag: string;
  headers: Headers;
}

/** One version of a file. */
export interface Asset {
  /** With no links in it. */
  realPath: string;
  stats: Stats;
  isSettled: boolean;
  isCompressible: boolean;
  plain: Variant;
  /** A promise while it is being made. It gives undefined if that could not be done. */
  compressed: Partial<Record<Encoding, Variant | Promise<Variant | undefined>>>;
  heldBytes: number;
  usedAt: number;
}

const isSameVersion = (a: Stats, b: Stats | undefined): boolean =>
  a.ino === b?.ino && a.size === b.size && a.mtimeMs === b.mtimeMs && a.ctimeMs === b.ctimeMs;

function findType(path: string): string {
  // Apple's servers fetch this file, which has no extension.
  if (path.endsWith("/apple-app-site-association")) return "application/json";
  return Bun.file(path).type;
}

/** The files of one folder, with a bounded cache. Each use checks that the file is unchanged. */
export class Assets {
  readonly folder: string;
  private readonly cache = new Map<string, Asset>();
  private heldBytes = 0;
  private sweptAt = 0;
  /** Files are compressed one at a time, which bounds the memory that it takes. */
  private compressing: Promise<unknown> = Promise.resolve();

  constructor(folder: string) {
    this.folder = folder;
  }

  /** `path` is decoded, starts with a slash, and has no `..` in it. */
  find(path: string): Asset | undefined {
    const stats = statIfPresent(this.folder + path);
    const known = this.cache.get(path);
    if (known?.isSettled && isSameVersion(known.stats, stats)) {
      known.usedAt = Date.now();
      return known;
    }
    this.forget(path);
    const realPath = stats?.isFile() && resolvePublicPath(this.folder, this.folder + path);
    if (!stats || !realPath) return undefined;
    try {
      return this.load(path, realPath, stats);
    } catch (error) {
      // It was removed a moment ago, or this user may not read it.
      if (/^(ENOENT|EACCES)$/.test((error as NodeJS.ErrnoException).code ?? "")) return undefined;
      throw error;
    }
  }

  private load(path: string, realPath: string, stats: Stats): Asset {
    accessSync(realPath, constants.R_OK);
    const now = Date.now();
    const bytes = stats.size <= SMALL_FILE_BYTES ? readFileSync(realPath) : undefined;
    const size = bytes?.length ?? stats.size;
    // A tag from the content is the same on every server, and after every deploy.
    const tag = Bun.hash(bytes ?? `${size} ${stats.mtimeMs} ${stats.ctimeMs}`).toString(36);
    const type = findType(path);
    const heldBytes = OVERHEAD_BYTES + (bytes?.length ?? 0);
    const isKept = this.hasRoom(heldBytes);
    const headers = new Headers({
      "content-type": type,
      "cache-control": hasHashedName(path) ? "public, max-age=31536000, immutable" : "no-cache",
      etag: `"${tag}"`,
      "accept-ranges": "bytes",
      "x-content-type-options": "nosniff",
    });
    if (isCompressible(type, size)) headers.set("vary", "Accept-Encoding");
    const inMemory = isKept && bytes ? new Blob([bytes]) : undefined;
    const asset: Asset = {
      realPath,
      stats,
      isSettled: Math.abs(now - stats.ctimeMs) > SETTLE_MS,
      isCompressible: isKept && isCompressible(type, size),
      plain: {
        // A `BunFile` remembers its size, so each response gets a new one.
        get body() {
          return inMemory ?? Bun.file(realPath);
        },
        size,
        etag: `"${tag}"`,
        headers,
      },
      compressed: {},
      heldBytes,
      usedAt: now,
    };
    if (!isKept) return asset;
    this.cache.set(path, asset);
    this.heldBytes += heldBytes;
    return asset;
  }

  findCompressed(
    path: string,
    asset: Asset,
    encoding: Encoding,
  ): Variant | Promise<Variant | undefined> {
    const known = asset.compressed[encoding];
    if (known) return known;
    const made = this.compressing.then(async () => {
      const variant = await this.compress(asset, encoding).catch(() => undefined);
      asset.compressed[encoding] = variant;
      if (variant && this.cache.get(path) === asset) {
        asset.heldBytes += variant.size;
        this.heldBytes += variant.size;
      }
      return variant;
    });
    this.compressing = made;
    asset.compressed[encoding] = made;
    return made;
  }

  private async compress(asset: Asset, encoding: Encoding): Promise<Variant | undefined> {
    const { realPath, stats, plain } = asset;
    if (!this.hasRoom(plain.size)) return undefined;
    const bytes = await readFile(realPath);
    if (!isSameVersion(stats, statIfPresent(realPath))) return undefined;
    const body = await compress(bytes, encoding);
    const etag = `${plain.etag.slice(0, -1)}-${encoding}"`;
    const headers = new Headers(plain.headers);
    headers.set("etag", etag);
    headers.set("content-encoding", encoding);
    return { body, size: body.size, etag, headers };
  }

  private forget(path: string): void {
    this.heldBytes -= this.cache.get(path)?.heldBytes ?? 0;
    this.cache.delete(path);
  }

  private hasRoom(bytes: number): boolean {
    const now = Date.now();
    if (this.heldBytes + bytes > CACHE_BYTES && now - this.sweptAt > IDLE_MS / 10) {
      this.sweptAt = now;
      for (const [path, { usedAt }] of this.cache) if (now - usedAt > IDLE_MS) this.forget(path);
    }
    return this.heldBytes + bytes <= CACHE_BYTES;
  }
}
