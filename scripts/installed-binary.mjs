// Takes the place of binary.mjs in the plugins that `squeal init` copies into a project.
import { accessSync, constants, existsSync, readFileSync, statSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** @param {string} path */
function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/**
 * The binary that SQUEAL_BINARY names, or that ran `squeal init` from off the PATH, or else the one
 * on the PATH.
 * @returns {string}
 */
export function prepareBinary() {
  const { SQUEAL_BINARY, PATH = "" } = process.env;
  if (SQUEAL_BINARY && isProgram(SQUEAL_BINARY)) return SQUEAL_BINARY;
  if (SQUEAL_BINARY) throw new Error(`SQUEAL_BINARY is ${SQUEAL_BINARY}, which is not a program.`);
  const note = join(dirname(fileURLToPath(import.meta.url)), "binary-path");
  const noted = existsSync(note) ? [readFileSync(note, "utf8").trim()] : [];
  // npm puts the `squeal` that is calling this first on the PATH.
  const folders = PATH.split(delimiter).filter(
    (folder) => folder && !/node_modules[\\/]\.bin/.test(folder),
  );
  const name = process.platform === "win32" ? "squeal.exe" : "squeal";
  const found = [...noted, ...folders.map((folder) => join(folder, name))].find(isProgram);
  if (found) return found;
  throw new Error(
    "The squeal binary was not found. Put it on your PATH, or set SQUEAL_BINARY to its path.",
  );
}
