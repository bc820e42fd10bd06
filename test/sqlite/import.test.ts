import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";

const FILES = {
  "squeal.config.json": { engine: "sqlite" },
  "schema.sql": `CREATE TABLE Author (id INTEGER PRIMARY KEY, fullName TEXT NOT NULL, bio TEXT);
    CREATE TABLE book (id INTEGER PRIMARY KEY, author_id INTEGER NOT NULL REFERENCES Author, title TEXT NOT NULL);`,
  "source/sqlc.sql": `-- name: AddAuthor :execlastid
INSERT INTO Author (fullName, bio) VALUES (?, ?);
-- name: AddBooks :copyfrom
INSERT INTO book VALUES (?, ?, ?);
-- name: ById :one
SELECT fullName FROM author WHERE id = ?1 AND ?1 > 0;
-- name: Search :one
SELECT id FROM author WHERE fullName GLOB ? AND id <@top AND id > :least AND id <> $other AND '?:x' <> '';
-- name: Some :many
SELECT id FROM book WHERE id IN (sqlc.slice('ids')) AND author_id IN (sqlc.arg(author));
-- name: Both :many
SELECT * FROM author A JOIN book B ON B.author_id = A.id WHERE B.id = ?;
-- name: Embedded :many
SELECT sqlc.embed(book), fullName FROM book JOIN author ON author.id = author_id WHERE book.id = ?;
-- name: Keys :exec
PRAGMA foreign_keys = OFF;`,
  "source/sqg.sql": `-- QUERY titles :pluck\n@set above = 1\nSELECT title FROM book WHERE id > \${above};`,
};

test("sqlc's and SQG's queries for SQLite are imported, and give the same rows", async () => {
  const project = new Project(FILES);
  const { stdout } = await project.run([
    "import",
    "source",
    "--out",
    "queries",
    "--format",
    "json",
  ]);
  const errors = JSON.parse(stdout).diagnostics.filter(({ severity }) => severity === "error");
  expect(errors.map(({ message }) => message)).toEqual([
    '"Keys" is not imported: A query cannot use PRAGMA.',
  ]);
  expect(project.read("queries/sqlc.squeal").match(/LIMIT 1/g)).toHaveLength(1);
  for (const name of ["queries/sqlc.squeal", "queries/sqg.squeal"])
    project.write({ [name]: project.read(name).replaceAll(" :server", "") });

  const server = await (await project.generate()).serve();
  expect(await server.data("AddAuthor", { fullName: "Ann" })).toEqual({
    rowsAffected: 1,
    lastInsertId: 1,
  });
  await server.data("AddAuthor", { fullName: "Al", bio: "Writes" });
  const rows = [7, 8].map((id) => ({ id, author_id: 1, title: `Part ${id}` }));
  await server.data("AddBooks", {
    rows: rows.map(({ id, author_id, title }) => ({ arg1: id, arg2: author_id, arg3: title })),
  });
  expect(await server.data("ById", { id: 2 })).toEqual({ fullName: "Al" });
  expect(await server.data("Search", { fullName: "A*", top: 9, least: 0, other: 5 })).toEqual({
    id: 1,
  });
  expect(await server.data("Some", { ids: [8, 9], author: 1 })).toEqual([{ id: 8 }]);
  expect(await server.data("Both", { id: 7 })).toEqual([
    { id: 1, fullName: "Ann", bio: null, B_id: 7, author_id: 1, title: "Part 7" },
  ]);
  expect(await server.data("Embedded", { id: 7 })).toEqual([{ book: rows[0], fullName: "Ann" }]);
  expect(await server.data("titles", { above: 7 })).toEqual(["Part 8"]);
});
