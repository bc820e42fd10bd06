import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";

test("a read that checks the caller as an insert does, but not against its own rows, is warned of", async () => {
  const project = new Project({
    "squeal.config.json": { providedVariables: { userId: "int" }, scopes: { default: "./s.ts" } },
    "s.ts": "export default class {}",
    "schema.sql": `CREATE TABLE list (id int PRIMARY KEY);
      CREATE TABLE member (list_id int REFERENCES list, user_id int, PRIMARY KEY (list_id, user_id));
      CREATE TABLE item (list_id int NOT NULL REFERENCES list, title text);`,
    "q.squeal": `-- name: isMember :fragment
#listId int
EXISTS (SELECT 1 FROM member m WHERE m.list_id = {listId} AND m.user_id = {userId})

-- name: items
SELECT title FROM item WHERE {> isMember} LIMIT 200;

-- name: addItem :exec
#title string
INSERT INTO item (list_id, title) SELECT {listId}, {title} WHERE {> isMember};`,
  });
  const audit = async () =>
    JSON.parse((await project.run(["audit", "--format", "json"])).stdout).diagnostics;
  expect(await audit()).toMatchObject([
    { code: "missing-ownership", severity: "warning", line: 6 },
  ]);
  project.write({
    "q.squeal": project.read("q.squeal").replace("item WHERE", "item WHERE list_id = {listId} AND"),
  });
  expect(await audit()).toEqual([]);
});
