import { describe } from "bun:test";
import { newDatabase, POSTGRES } from "./postgres.ts";
import { describeWith } from "./programs.ts";
import { Project } from "./project.ts";

/**
 * Declares a suite twice: `serve()` gives a server on embedded Postgres, then one on a real server.
 */
export function onBothDatabases(title, files, suite) {
  const serving = (real) => async (server, options) => {
    const project = await Project.generated(files);
    return project.serveOn(
      real ? (await newDatabase(files["schema.sql"])).url : undefined,
      server,
      options,
    );
  };
  describe(`${title}, on embedded Postgres`, () => suite(serving(false), false));
  describeWith(POSTGRES)(`${title}, on real Postgres`, () => suite(serving(true), true));
}

export const scope = (body, decorator = "") => `import { Scope, singleton } from "@squeal/server";
${decorator}
export default class extends Scope { ${body} }`;
