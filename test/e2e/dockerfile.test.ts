import { expect, test } from "bun:test";
import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { BINARY, Project, ROOT, Server } from "../support/project.ts";

const SCHEMA = "CREATE TABLE users (name text NOT NULL); INSERT INTO users VALUES ('ada');";

/** Follows the Dockerfile, with a folder for the image. It installs no packages. */
function buildImage(context) {
  const image = { root: new Project() };
  for (const line of readFileSync(join(ROOT, "docs/deploy/Dockerfile"), "utf8").split("\n")) {
    const [instruction, ...words] = line.split(" ");
    const [source, target] = words.filter((word) => !word.startsWith("--"));
    if (instruction === "WORKDIR") image.workdir = source;
    if (instruction === "CMD") image.command = JSON.parse(words.join(" "));
    if (instruction === "COPY")
      cpSync(context.path(source), image.root.path(target), { recursive: true });
  }
  return image;
}

describeWith(POSTGRES)("the Dockerfile", () => {
  test("copies all that a scope imports, wherever it is, and no secrets", async () => {
    const project = await Project.generated({
      "squeal.config.json": {
        server: { connectionString: `\${DATABASE_URL:-}` },
        scopes: { default: ["./src/auth/who.ts"] },
        providedVariables: { who: "string" },
      },
      "schema.sql": SCHEMA,
      "db/users.squeal": ":server :one :pluck\nSELECT name FROM users;",
      "me.squeal": ":one :pluck\nSELECT {who};",
      "node_modules/shout/index.js": 'module.exports = require("./.lib/shout.js");',
      "node_modules/shout/.lib/shout.js": "exports.shout = (text) => text.toUpperCase();",
      "src/auth/who.ts": `import { shout } from "shout";
import { users } from "../../db/users.squeal.server.js";
${scope("async beforeExecute({ variables }, { db }) { variables.who = shout(await users(db)); }")}`,
      ".env": "SECRET=1",
      "src/.env.local": "SECRET=2",
    });
    expect(await project.run(["build"])).toMatchObject({ code: 0 });
    symlinkSync(BINARY, project.path("squeal"));
    const { root, workdir, command } = buildImage(project);
    for (const name of [".env", "src/.env.local", ".squeal", "node_modules"])
      expect(root.has(join(workdir, name))).toBe(false);

    const server = new Server(
      [...command.map((word) => word.replace("0.0.0.0", "127.0.0.1")), "--port", "0"],
      {
        cwd: root.path(workdir),
        env: { PATH: root.path("usr/local/bin"), DATABASE_URL: (await newDatabase(SCHEMA)).url },
      },
    );
    Object.assign(server, {
      project,
      url: (await server.waitFor(/Serving .* at (http:\/\/[^"\s]+)/))[1],
    });
    expect(await server.data("me")).toBe("ADA");
  });
});
