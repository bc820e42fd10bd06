import {
  copyFileSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { Failure } from "../../base/diagnostics.ts";
import { BUILD_MANIFEST, isInside, realPath, workingTree, writeFiles } from "../../base/files.ts";
import { type BuildManifest, readBuildManifest } from "../../config/build-manifest.ts";
import { CONFIG_FILE } from "../../config/file-name.ts";
import { resolveLinks } from "../../config/static-folder.ts";
import type { Contents } from "./contents.ts";

const STAGING_PREFIX = ".squeal-building-";

const isPresent = (path: string): boolean =>
  lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** A running server must not find a page or a config before the files that it names. */
const namesOtherFiles = (name: string): boolean => name === CONFIG_FILE || name.endsWith(".html");

/**
 * The folder that a build goes to. Only files that an earlier build wrote are replaced or removed,
 * since a server that ran there may have left its database and its uploads.
 */
export class OutputFolder {
  readonly path: string;
  /** Where the files are written first, so that a build that fails changes nothing. */
  readonly staging: string;
  private readonly isNew: boolean;
  private readonly oldFiles: Set<string>;

  constructor(path: string) {
    this.path = resolveLinks(path);
    this.staging = join(this.path, STAGING_PREFIX + process.pid);
    this.isNew = !existsSync(path);
    if (!this.isNew && !statSync(path).isDirectory())
      throw new Failure(`${path} is a file. Name a folder with --out.`);
    const old = readBuildManifest(path, workingTree);
    this.oldFiles = new Set(old?.files.filter((name) => this.holds(name)));
    if (!old && this.listTop().length > 0)
      throw new Failure(
        `${path} is not empty, and squeal build did not write it. Name another folder with --out.`,
      );
  }

  /** False for a path that leads out of the folder, by `..` or through a link. */
  private holds(name: string): boolean {
    const folder = dirname(join(this.path, name));
    return isInside(folder, this.path) && resolveLinks(folder) === folder;
  }

  private listTop(): string[] {
    const names = existsSync(this.path) ? readdirSync(this.path) : [];
    return names.filter((name) => !name.startsWith(STAGING_PREFIX));
  }

  /** What stands at the top of the folder and is no part of the build. */
  listStrangers({ files }: BuildManifest): string[] {
    const own = new Set([BUILD_MANIFEST, ...files.map((name) => name.split("/")[0])]);
    return this.listTop().filter((name) => !own.has(name));
  }

  stage(contents: Contents): void {
    // A build that was killed leaves its staging folder.
    for (const name of this.isNew ? [] : readdirSync(this.path))
      if (name.startsWith(STAGING_PREFIX)) rmSync(join(this.path, name), { recursive: true });
    for (const [name, content] of contents) {
      const path = join(this.staging, name);
      mkdirSync(dirname(path), { recursive: true });
      if ("copyOf" in content) copyFileSync(realPath(content.copyOf), path);
      else writeFileSync(path, content.data);
    }
  }

  /** Moves the staged files into place, and removes the last build's others. */
  commit(manifest: BuildManifest): void {
    const names = new Set(manifest.files);
    const stale = [...this.oldFiles].filter((name) => !names.has(name));
    // An old file may stand where a folder is now needed, or the other way round.
    const clashing = stale.filter((old) =>
      manifest.files.some((name) => name.startsWith(`${old}/`) || old.startsWith(`${name}/`)),
    );
    for (const name of clashing) this.remove(name);
    for (const name of names) {
      const path = join(this.path, name);
      if (this.holds(name) && (this.oldFiles.has(name) || !isPresent(path))) continue;
      throw new Failure(`${path} is in the way, and squeal build did not write it. Move it.`);
    }
    // Should this be cut short, the next build still knows every file for its own.
    this.writeManifest({ ...manifest, files: [...names, ...stale] });
    const isLate = (name: string): number => Number(namesOtherFiles(name));
    for (const name of manifest.files.toSorted((a, b) => isLate(a) - isLate(b))) {
      mkdirSync(dirname(join(this.path, name)), { recursive: true });
      renameSync(join(this.staging, name), join(this.path, name));
    }
    for (const name of stale) if (!clashing.includes(name)) this.remove(name);
    this.writeManifest(manifest);
  }

  cleanUp(): void {
    rmSync(this.staging, { recursive: true, force: true });
    if (this.isNew && existsSync(this.path) && this.listTop().length === 0) rmdirSync(this.path);
  }

  private writeManifest(manifest: BuildManifest): void {
    const text = `${JSON.stringify(manifest, null, 2)}\n`;
    writeFiles([{ path: join(this.path, BUILD_MANIFEST), text }]);
  }

  /** Removes a file, and the folders that this leaves empty. */
  private remove(name: string): void {
    rmSync(join(this.path, name), { force: true });
    let folder = dirname(join(this.path, name));
    while (folder !== this.path && existsSync(folder) && readdirSync(folder).length === 0) {
      rmdirSync(folder);
      folder = dirname(folder);
    }
  }
}
