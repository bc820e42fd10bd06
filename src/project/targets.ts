import { join, relative, resolve } from "node:path";
import { readTemplate } from "../base/assets.ts";
import { type NamedQuery, snakeCase } from "../targets/names.ts";
import { emitOpenApi } from "../targets/openapi/openapi.ts";
import {
  emitPython,
  PYTHON_RUNTIME,
  PYTHON_SERVER_FILE,
  PYTHON_SERVER_RUNTIME,
  pythonFile,
} from "../targets/python/python.ts";
import type { Build } from "./workspace.ts";

/** These targets have one namespace, so queries of one name are told apart by their files. */
function nameApart({ config, queries }: Build): NamedQuery[] {
  const alike = Map.groupBy(queries, ({ query }) => snakeCase(query.entry.name));
  return queries.map(({ path, query }) => {
    const { name } = query.entry;
    const file = relative(config.root, path).replace(/\.\w+$/, "");
    const isAlone = alike.get(snakeCase(name))?.length === 1;
    return {
      name: isAlone ? name : snakeCase(file).endsWith(snakeCase(name)) ? file : `${file} ${name}`,
      query,
    };
  });
}

/** Adds the files of the config's `targets` to the outputs. */
export async function emitTargets(build: Build): Promise<void> {
  const { config, outputs } = build;
  const { python, openapi } = config.settings.targets ?? {};
  const queries = nameApart(build);
  config.requireEnvironment("targets");
  if (python) {
    const pathOf = (name: string): string => resolve(config.root, python.out, name);
    const files = emitPython(queries);
    for (const name of [
      ...PYTHON_RUNTIME,
      ...(files.has(PYTHON_SERVER_FILE) ? PYTHON_SERVER_RUNTIME : []),
    ])
      files.set(name, pythonFile(await readTemplate(`python/${name}`)));
    for (const [name, text] of files) outputs.set(pathOf(name), text);
    build.optionalOutputs.push(...[PYTHON_SERVER_FILE, ...PYTHON_SERVER_RUNTIME].map(pathOf));
  }
  if (openapi) {
    const out = resolve(config.root, openapi.out);
    const document = emitOpenApi(queries, config.settings);
    if (/\.ya?ml$/i.test(out))
      outputs.set(
        out,
        (await import("yaml")).stringify(document, { aliasDuplicateObjects: false }),
      );
    else
      outputs.set(
        /\.json$/i.test(out) ? out : join(out, "openapi.json"),
        `${JSON.stringify(document, null, 2)}\n`,
      );
  }
}
