import { beforeAll, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

describeWith(POSTGRES)("a login with few privileges", () => {
  let project: Project;
  let database: Awaited<ReturnType<typeof newDatabase>>;
  beforeAll(async () => {
    database = await newDatabase("CREATE ROLE few LOGIN NOINHERIT; CREATE ROLE few_member;");
    project = await Project.generated({
      "schema.sql": `CREATE TABLE closed (); CREATE TABLE opened (); CREATE TABLE plain ();
        ALTER TABLE closed ENABLE ROW LEVEL SECURITY; ALTER TABLE opened ENABLE ROW LEVEL SECURITY;
        CREATE POLICY anyone ON opened USING (true);`,
      "one.squeal": "SELECT 1 AS one",
      "hook.ts": "export default () => new Response();",
      "squeal.config.json": {
        server: { connectionString: database.url.replace("postgres@", "few@") },
        routes: { "/hook": "./hook.ts" },
        scopes: { default: "@squeal/jwt" },
        jwt: { secret: "x".repeat(32), roles: "few_member" },
      },
    });
    await project.run(["migrate", "--database", database.url]);
    await database.sql`CREATE POLICY members ON closed TO few_member USING (true)`;
  });

  test("is told to leave migrations to the owner", async () => {
    const { code, output } = await project.run(["migrate", "status"]);
    expect([code, output]).toEqual([
      1,
      expect.stringMatching(/^error: The database refused.*owner/),
    ]);
  });

  test("must be able to take its roles, and is warned of tables that its own code cannot see", async () => {
    const { output } = await project.run(["serve", "--port", "0", "--verify"]);
    expect(output).toContain("cannot take the role few_member");
    await database.sql`GRANT few_member TO few`;
    const server = await project.serve({ args: ["--verify"] });
    expect(server.output).toContain("hides every row of closed from jobs and route files");
  });

  test("dev and serve --verify name a migration that is pending", async () => {
    const server = { connectionString: database.url };
    project.configure({ server, schema: ["schema.sql", "later.sql"] });
    await project
      .write({ "later.sql": "CREATE TABLE later (n int);", "one.squeal": "SELECT n FROM later" })
      .generate();
    const { output } = await project.run(["serve", "--port", "0", "--verify"]);
    expect(output).toContain("has not applied later.sql. Run squeal migrate.");
    const dev = await project.serve({ command: "dev" });
    expect(dev.output).toMatch(/not the embedded database.*has not applied later.sql/s);
  });
});
