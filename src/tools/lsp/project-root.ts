import { dirname, join } from "node:path";
import { CONFIG_FILE } from "../../config/file-name.ts";
import { WHITELIST_FILE } from "../../model/whitelist/entry.ts";
import { isInside, type OpenDocuments } from "./documents.ts";

export interface ProjectRoot {
  /** Where the config is, or would be. */
  configPath: string;
  /**
   * Nothing marks the folder as a project. It may be someone's home, so it is not searched, watched
   * or written to.
   */
  isLoose: boolean;
}

/**
 * A project needs no config, so its whitelist or the editor's workspace folder may have to show
 * where it starts.
 */
export function findRoot(path: string, documents: OpenDocuments, folders: string[]): ProjectRoot {
  const marker =
    documents.findUp(dirname(path), CONFIG_FILE) ?? documents.findUp(dirname(path), WHITELIST_FILE);
  const [folder] = folders.filter((one) => isInside(one, path)).sort((a, b) => b.length - a.length);
  const root = marker ? dirname(marker) : folder;
  return { configPath: join(root ?? dirname(path), CONFIG_FILE), isLoose: root === undefined };
}
