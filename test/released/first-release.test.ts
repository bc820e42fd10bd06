import { expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { fixture, Project, Server } from "../support/project.ts";

// fixtures/released has every variable type, scope and modifier. Its hashes.txt is what the first
// release gave them.

const hashesOf = (project) =>
  project
    .whitelist()
    .map(({ name, hash }) => `${name} ${hash}`)
    .sort();
const PINNED = fixture("released/hashes.txt").trim().split("\n");

test("every hash is the one that released clients hold", async () => {
  expect(hashesOf(await Project.copyOf("released").generate())).toEqual(PINNED);
});

describeWith("firstRelease", POSTGRES)("a project that the first release made", () => {
  const released = (project, ...args) => project.exec([program("firstRelease"), ...args]);

  async function callThroughClient(project, server, name) {
    const { stdout, stderr } = await project
      .linkPackages()
      .exec([process.execPath, "use-client.js", server.url, name]);
    await server.stop();
    expect(stderr).toBe("");
    return JSON.parse(stdout);
  }

  test.each(["embedded", "real"])(
    "runs as it is, with its data and its client, on %s Postgres",
    async (kind) => {
      const project = Project.copyOf("released");
      if (kind === "real")
        project.configure({ server: { connectionString: (await newDatabase()).url } });
      for (const command of [["generate"], ["release", "first"], ["migrate"]])
        expect(await released(project, ...command)).toMatchObject({ code: 0 });
      expect(hashesOf(project)).toEqual(PINNED);
      const before = new Server([program("firstRelease"), "serve", "--port", "0"], {
        cwd: project.directory,
      });
      before.url = (await before.waitFor(/Serving .* at (http:\/\/[^"\s]+)/))[1];
      await callThroughClient(project, before, "Otter");

      expect((await project.run(["migrate", "status"])).stdout).toContain("0 files pending");
      expect(await callThroughClient(project, await project.serve(), "Heron")).toEqual({
        names: ["Otter", "Otter again", "Heron", "Heron again"],
        streamed: 4,
      });

      // The old client's query is now only in the kept release.
      const client = Object.fromEntries(
        ["squeal.client.ts", "modifiers.squeal.ts"].map((name) => [name, project.read(name)]),
      );
      project.write({
        "migrations/0003_more.sql": "ALTER TABLE person ADD bio text;",
        "modifiers.squeal": project
          .read("modifiers.squeal")
          .replace("ORDER BY id;", "ORDER BY name;"),
      });
      expect((await project.run(["migrate"])).stdout).toMatch(
        /^Applied migrations\/0003_more.sql\n✓/,
      );
      expect(await (await project.generate()).diagnostics()).toEqual([]);
      project.remove("squeal.client.js");
      const { names } = await callThroughClient(
        project.write(client),
        await project.serve(),
        "Vole",
      );
      expect(names).toEqual(["Otter", "Otter again", "Heron", "Heron again", "Vole", "Vole again"]);
    },
  );
});
