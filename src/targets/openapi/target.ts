import { join, resolve } from "node:path";
import { nameQueriesApart } from "../names.ts";
import type { Target } from "../target.ts";
import { emitOpenApi } from "./openapi.ts";

export const openapi: Target = {
  async generate(project) {
    const { root, settings } = project;
    const out = resolve(root, settings.targets?.openapi?.out ?? "");
    const document = emitOpenApi(nameQueriesApart(project), settings);
    if (/\.ya?ml$/i.test(out)) {
      const { stringify } = await import("yaml");
      return [{ path: out, text: stringify(document, { aliasDuplicateObjects: false }) }];
    }
    const path = /\.json$/i.test(out) ? out : join(out, "openapi.json");
    return [{ path, text: `${JSON.stringify(document, null, 2)}\n` }];
  },

  findOwnPaths: () => [],
};
