import { beforeAll, describe, expect, test } from "bun:test";
import { Project } from "../support/project.ts";

const TABLES = `
  CREATE TABLE post (id serial PRIMARY KEY, owner int, org int, session int, level int, status text, title text);
  CREATE TABLE reply (id serial PRIMARY KEY, post_id int REFERENCES post, owner int, body text);`;

async function audit(project) {
  const { code, stdout } = await project.run(["audit", "--format", "json"]);
  return { code, diagnostics: JSON.parse(stdout).diagnostics };
}

describe("a query that no other query can be compared with", () => {
  const project = Project.copyOf("audit-variants");
  const schema = [];

  /** Gives each query in a file tables of its own, and returns the queries' names. */
  function isolate(file) {
    const names = [];
    const sections = project.read(file).split(/^(?=-- name: )/m);
    const renamed = sections.map((section) => {
      const name = /^-- name: (\w+)\b(?! :fragment)/.exec(section)?.[1];
      if (!name) return section;
      const rename = (text) => text.replace(/\b(post|reply)\b/g, `$1_${name.toLowerCase()}`);
      names.push(name);
      schema.push(rename(TABLES));
      return rename(section);
    });
    project.write({ [file]: renamed.join(""), "schema.sql": schema.join("") });
    return names;
  }

  const [losing, keeping] = [isolate("loses.squeal"), isolate("keeps.squeal")];
  let diagnostics = [];
  const about = (name) => diagnostics.filter(({ message }) => message.startsWith(`"${name}"`));
  beforeAll(async () => {
    ({ diagnostics } = await audit(project));
  });

  test.each(losing)("%s fails", (name) => {
    expect(about(name)).toContainEqual(
      expect.objectContaining({ code: "missing-ownership", severity: "error" }),
    );
  });

  test("the others pass", () => {
    expect(keeping.length).toBeGreaterThan(0);
    expect(diagnostics.filter(({ file }) => file !== "loses.squeal")).toEqual([]);
  });

  test("a finding names both variants and the filter", () => {
    expect(about("oneOfTwo").map(({ message }) => message)).toEqual([
      '"oneOfTwo" reads post_oneoftwo when everywhere is true without the ownership filter that it has when everywhere is false: post_oneoftwo.org = {orgId}.',
    ]);
  });
});

test("a key set with no audience or issuer is a warning in check, and an error in audit", async () => {
  const jwksUrl = "http://127.0.0.1:1/keys";
  const project = await Project.generated({
    "squeal.config.json": { scopes: { default: "@squeal/jwt" }, jwt: { jwksUrl } },
    "schema.sql": TABLES,
    "one.squeal": "SELECT 1 AS one;",
  });
  const outcome = async (jwt) => {
    const checked = await project.configure({ jwt }).diagnostics();
    const audited = await audit(project);
    return [...checked, ...audited.diagnostics]
      .map(({ severity, code }) => `${severity} ${code}`)
      .concat(audited.code);
  };
  const unset = (name) => `\${${name}}`;
  const refused = ["warning jwt-any-audience", "error jwt-any-audience", 1];
  expect(await outcome({ jwksUrl })).toEqual(refused);
  expect(await outcome({ jwksUrl: unset("KEYS"), audience: [] })).toEqual(refused);
  expect(await outcome({ jwksUrl, audience: unset("AUDIENCE") })).toEqual([0]);
  expect(await outcome({ jwksUrl, issuer: "accounts.google.com" })).toEqual(refused);
  expect(await outcome({ jwksUrl, issuer: "mine" })).toEqual([0]);
});
