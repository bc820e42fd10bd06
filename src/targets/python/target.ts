import { resolve } from "node:path";
import { readTemplate } from "../../base/assets.ts";
import { usesFiles } from "../../model/whitelist/entry.ts";
import { nameQueriesApart } from "../names.ts";
import type { Target, TargetProject } from "../target.ts";
import { emitPython, PYTHON_SERVER_FILE, pythonFile } from "./python.ts";

/** The support code, as it stands in templates/python. */
const RUNTIME = ["_base.py", "_values.py", "_http.py"];
const SERVER_RUNTIME = ["_text.py", "_postgres.py"];
const FILES_RUNTIME = "_files.py";

const pathIn = ({ root, settings }: TargetProject, name: string): string =>
  resolve(root, settings.targets?.python?.out ?? "", name);

export const python: Target = {
  async generate(project) {
    const files = emitPython(nameQueriesApart(project), project.dialect);
    const support = [
      ...RUNTIME,
      ...(files.has(PYTHON_SERVER_FILE) ? SERVER_RUNTIME : []),
      ...(project.queries.some(({ query }) => usesFiles(query.entry)) ? [FILES_RUNTIME] : []),
    ];
    for (const name of support) files.set(name, pythonFile(await readTemplate(`python/${name}`)));
    return [...files].map(([name, text]) => ({ path: pathIn(project, name), text }));
  },

  findOwnPaths: (project) =>
    [PYTHON_SERVER_FILE, ...SERVER_RUNTIME, FILES_RUNTIME].map((name) => pathIn(project, name)),
};
