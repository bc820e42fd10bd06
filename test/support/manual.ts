import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./project.ts";

/** The files that a glob matches, each with its path from the checkout's root. */
export const readFiles = (glob) =>
  [...new Bun.Glob(glob).scanSync(ROOT)]
    .sort()
    .map((name) => ({ name, text: readFileSync(join(ROOT, name), "utf8") }));

export const readPage = (name) => readFileSync(join(ROOT, name), "utf8");

export const PAGES = [...readFiles("README.md"), ...readFiles("docs/**/*.md")];
