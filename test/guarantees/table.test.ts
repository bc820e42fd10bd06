// The table of guarantees: every row, by every way in, on every engine.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { Value } from "@sinclair/typebox/value";
import type { Entry } from "../../src/model/whitelist/entry.ts";
import { countPaths, withMetrics } from "../support/paths.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, type Server } from "../support/project.ts";
import { newSqliteFile } from "../support/sqlite.ts";
import { startNeighbours } from "./neighbours.ts";
import { postgres } from "./postgres.ts";
import { buildProject, KEPT_WHITELIST } from "./project.ts";
import type { Cell, Dialect, Step } from "./row.ts";
import { sqlite } from "./sqlite/dialect.ts";
import { appliesTo, listWays, type Request, WAYS, type Way } from "./ways.ts";

const ENGINES = [
  { name: "embedded Postgres", dialect: postgres, programs: [], open: async () => undefined },
  {
    name: "real Postgres",
    dialect: postgres,
    programs: [POSTGRES],
    open: async (schema: string) => (await newDatabase(schema)).url,
    settings: { quickAfter: false },
    isBuilt: true,
  },
  {
    name: "real Postgres",
    dialect: postgres,
    programs: [POSTGRES],
    open: async (schema: string) => (await newDatabase(schema)).url,
    settings: withMetrics({ quickAfter: 0 }),
    hasNeighbours: true,
  },
  {
    name: "SQLite",
    dialect: sqlite,
    programs: [],
    open: async (schema: string) => newSqliteFile(schema),
    settings: withMetrics({ quickAfter: 0 }),
    isBuilt: true,
    hasNeighbours: true,
  },
];

/** With one connection, whatever a request leaves on it is sure to meet the next request. */
const SERVER_SETTINGS = { poolSize: 1, limits: { resultBytes: 1_000_000 } };

/** A dialect's project, and what is made of it. */
interface Stage {
  project: Project;
  /** What `squeal build` makes of the project. */
  built: Project;
  keptEntries: Entry[];
  generated: Record<string, never>;
}

const stages = new Map<Dialect, Promise<Stage>>();
let cellCount = 0;

async function setStage(dialect: Dialect): Promise<Stage> {
  const project = await buildProject(dialect);
  const built = new Project();
  expect(await project.run(["build", "--out", built.directory])).toMatchObject({ code: 0 });
  const keptEntries = JSON.parse(project.read(KEPT_WHITELIST));
  return { project, built, keptEntries, generated: await project.import("rows.squeal.ts") };
}

function findEntry(entries: Entry[], name: string): Entry {
  const entry = entries.find((one) => one.name === name);
  if (!entry) throw new Error(`No query is named ${name}.`);
  return entry;
}

function toRequest(
  { project, keptEntries }: Stage,
  way: Way,
  { query, variables = {}, hash }: Step,
): Request {
  const entries: Entry[] = way.kept ? keptEntries : project.whitelist();
  const name = query + (way.copy?.suffix ?? "");
  const original = findEntry(entries, query);
  // A server function is in no whitelist, and its way goes by name.
  const entry = entries.find((one) => one.name === name) ?? original;
  const parameters = Object.entries(original.parameters ?? {});
  const provided = parameters.filter(([, parameter]) => parameter.provided).map(([key]) => key);
  return { name, hash: hash ?? entry.hash, variables, provided };
}

function makeCell(stage: Stage, server: Server, way: Way): Cell {
  function sendBy(chosen: Way, steps: Step[], token?: string) {
    const requests = steps.map((step) => toRequest(stage, chosen, step));
    return chosen.send(server, requests, token ? { authorization: `Bearer ${token}` } : {});
  }
  const askBy = (chosen: Way) => async (query: string, variables?: object, token?: string) => {
    const [answer] = await sendBy(chosen, [{ query, variables }], token);
    return answer.outcome;
  };
  return {
    id: ++cellCount,
    sharesSession: way.sharesSession === true,
    ask: askBy(way),
    call: askBy(WAYS[0]),
    send: (steps, token) => sendBy(way, steps, token),
    fitsType: (query, row) =>
      Value.Check(stage.generated[`${query[0].toUpperCase()}${query.slice(1)}QueryType`], row),
  };
}

for (const engine of ENGINES) {
  const title = engine.hasNeighbours ? `${engine.name}, by the quick paths` : engine.name;
  describeWith(...engine.programs)(title, () => {
    const { dialect } = engine;
    let stage: Stage;
    let server: Server;
    let stopNeighbours: (() => Promise<unknown[]>) | undefined;
    beforeAll(async () => {
      stage = await stages.getOrInsertComputed(dialect, setStage);
      const { project, built } = stage;
      const url = await engine.open(project.read("schema.sql"));
      const served = engine.isBuilt ? built : project;
      // The schema is in place, so this only adds the job tables.
      if (url) await served.run(["migrate", "baseline", "--database", url]);
      if (url) await served.run(["migrate", "--database", url]);
      server = await served.serveOn(url, { ...SERVER_SETTINGS, ...engine.settings });
      if (engine.hasNeighbours) stopNeighbours = startNeighbours(server, dialect.nobody);
    });
    afterAll(() => server?.stop());

    for (const [guarantee, rows] of Object.entries(dialect.guarantees)) {
      describe(guarantee, () => {
        for (const row of rows.filter((one) => !one.except?.[engine.name])) {
          for (const way of listWays(dialect).filter((one) => appliesTo(one, row))) {
            test(`${row.title}, by ${way.name}`, () => row.check(makeCell(stage, server, way)));
          }
        }
      });
    }

    if (!engine.hasNeighbours) return;
    describe("the neighbours", () => {
      test("have shared connections with the cells, and met nothing of theirs", async () => {
        expect(await stopNeighbours()).toEqual([]);
        const paths = await countPaths(server);
        console.log(paths);
        for (const path of dialect.paths) expect(paths[path]).toBePositive();
      });
    });
  });
}
