import { expect, test } from "bun:test";
import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { BINARY, Project, ROOT, Server } from "../support/project.ts";

const SCHEMA = "CREATE TABLE users (name text NOT NULL); INSERT INTO users VALUES ('ada');";

/**
 * Follows the Dockerfile with a folder for each stage, and gives the last one. It installs no
 * packages.
 */
async function buildImage(context) {
  const stages = new Map();
  let stage: unknown;
  const inStage = (path) => stage.root.path(resolve(stage.workdir, path));
  for (const line of readFileSync(join(ROOT, "docs/deploy/Dockerfile"), "utf8").split("\n")) {
    const [instruction, ...words] = line.split(" ");
    const rest = words.join(" ");
    if (instruction === "FROM") {
      stage = { root: new Project(), workdir: "/" };
      stages.set(words[2], stage);
    } else if (instruction === "WORKDIR") {
      stage.workdir = rest;
      mkdirSync(inStage("."));
    } else if (instruction === "COPY") {
      const from = stages.get(/--from=(\w+)/.exec(rest)?.[1] ?? "")?.root ?? context;
      const [source, target] = words.filter((word) => !word.startsWith("--"));
      cpSync(from.path(source), inStage(target), { recursive: true });
    } else if (instruction === "RUN" && !rest.startsWith("apt-get")) {
      expect(await stage.root.exec(["sh", "-c", rest], { cwd: stage.workdir })).toMatchObject({
        code: 0,
      });
    } else if (instruction === "CMD") stage.command = JSON.parse(rest);
  }
  return stage;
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
    symlinkSync(BINARY, project.path("squeal"));
    const { root, workdir, command } = await buildImage(project);
    for (const name of [".env", "src/.env.local", ".squeal", "squeal"])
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
