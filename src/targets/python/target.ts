import { resolve } from "node:path";
import { readTemplate } from "../../base/assets.ts";
import { usesFiles } from "../../model/whitelist/entry.ts";
import { nameQueriesApart } from "../names.ts";
import type { Target, TargetProject } from "../target.ts";
import { DRIVERS, type PythonDriver } from "./drivers.ts";
import { emitPython, PYTHON_SERVER_FILE, pythonFile } from "./python.ts";

/** The support code, as it stands in templates/python. */
const RUNTIME = ["_base.py", "_values.py", "_http.py"];
const FILES_RUNTIME = "_files.py";

const listServerRuntime = ({ module, support }: PythonDriver): string[] => [
  "_calls.py",
  support,
  `${module}.py`,
];

const pathIn = ({ root, settings }: TargetProject, name: string): string =>
  resolve(root, settings.targets?.python?.out ?? "", name);

export const python: Target = {
  async generate(project) {
    const files = emitPython(nameQueriesApart(project), project);
    const support = [
      ...RUNTIME,
      ...(files.has(PYTHON_SERVER_FILE) ? listServerRuntime(DRIVERS[project.engine]) : []),
      ...(project.queries.some(({ query }) => usesFiles(query.entry)) ? [FILES_RUNTIME] : []),
    ];
    for (const name of support) files.set(name, pythonFile(await readTemplate(`python/${name}`)));
    return [...files].map(([name, text]) => ({ path: pathIn(project, name), text }));
  },

  findOwnPaths: (project) =>
    [
      PYTHON_SERVER_FILE,
      ...new Set(Object.values(DRIVERS).flatMap(listServerRuntime)),
      FILES_RUNTIME,
    ].map((name) => pathIn(project, name)),
};
