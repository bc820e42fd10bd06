import { beforeAll, expect, test } from "bun:test";
import { connect } from "node:net";
import { startNginx, UPGRADE } from "../support/nginx.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const files = {
  "squeal.config.json": { targets: { python: { out: "api" } } },
  "schema.sql": "",
  "q.squeal": `
    -- name: numbers :stream :pluck
    #count int
    #failAt int = 0
    SELECT n + 0 / (n - {failAt}) FROM generate_series(1, {count}) n;
    -- name: long :stream :pluck
    #from int
    SELECT n + 0 / (n - 25000) FROM generate_series({from}, 30000) n;
    -- name: spaced :stream :pluck
    SELECT ('[1,' || chr(10) || chr(10) || '2]')::json FROM generate_series(1, 2);
    -- name: stalling :stream :pluck
    SELECT repeat('x', 200) || pg_sleep(CASE WHEN n = 1900 THEN 20 ELSE 0 END)::text FROM generate_series(1, 2000) n;`,
};

/** Prints a line at the first row, and at the end how many rows came and how the stream ended. */
const PYTHON_READER = `
import json, sys, api
count, outcome = 0, "complete"
try:
    for row in getattr(api, sys.argv[2])(api.Client(sys.argv[1]), **json.loads(sys.argv[3])):
        count += 1
        if count == 1:
            print("started", flush=True)
except api.SquealError as error:
    outcome = error.code
print(json.dumps({"count": count, "outcome": outcome}))`;

describeWith(
  POSTGRES,
  "nginx",
  "python",
)("a stream behind default nginx", () => {
  let project: Project;
  let databaseUrl: string;
  let url: string;

  async function serveBehindNginx() {
    const server = await project.serveOn(databaseUrl);
    const nginx = await startNginx(`
      location / { proxy_pass ${server.url}; }
      location /newer/ { proxy_pass ${server.url}/; ${UPGRADE} }
      location /older/ { proxy_pass ${server.url}/; proxy_set_header Accept ""; }`);
    return { server, url: nginx.url };
  }

  beforeAll(async () => {
    project = await Project.generated(files);
    databaseUrl = (await newDatabase()).url;
    ({ url } = await serveBehindNginx());
  });

  const readers = {
    async TypeScript(url, name, variables, onStart) {
      const client = (await project.import("squeal.client.ts")).createClient({ url });
      const queries = await project.import("q.squeal.ts");
      let count = 0;
      try {
        for await (const _ of queries[`${name}Query`](variables, { client }))
          if (++count === 1) onStart?.();
        return { count, outcome: "complete" };
      } catch (error) {
        return { count, outcome: error.code };
      }
    },
    async Python(url, name, variables, onStart) {
      const named = JSON.stringify(variables).replace("failAt", "fail_at");
      const command = [`${program("python")}/python`, "-c", PYTHON_READER, url, name, named];
      let output = "";
      for await (const text of Bun.spawn(command, { cwd: project.directory }).stdout) {
        if (!output) onStart?.();
        output += Buffer.from(text);
      }
      return JSON.parse(output.trim().split("\n").at(-1));
    },
    /**
     * A reader that knows nothing of the end mark. It takes a last line with no line break as a
     * cut.
     */
    async "an earlier client"(url, name, variables, onStart) {
      const { hash } = project.whitelist().find((entry) => entry.name === name);
      const response = await fetch(`${url}/q/${hash}?variables=${JSON.stringify(variables)}`);
      let text = "";
      let broke = false;
      try {
        for await (const chunk of response.body) {
          if (!text) onStart?.();
          text += Buffer.from(chunk);
        }
      } catch {
        broke = true;
      }
      const lines = text.split("\n");
      const unfinished = lines.pop();
      const rows = lines.map((line) => JSON.parse(line));
      return { count: rows.length, outcome: broke || unfinished ? "NETWORK" : "complete" };
    },
  };

  /** The body of an HTTP/1.0 answer, which has no framing to show a cut. */
  async function readByHttp10(path) {
    const socket = connect(Number(new URL(url).port), "127.0.0.1");
    socket.write(`GET ${path} HTTP/1.0\r\n\r\n`);
    let text = "";
    socket.on("data", (chunk) => {
      text += chunk;
    });
    await new Promise((resolve) => socket.on("error", resolve).on("close", resolve));
    return text.slice(text.indexOf("\r\n\r\n") + 4);
  }

  test.each([
    ["HTTP/1.0", "", 14],
    ["HTTP/1.1", "/newer", 2],
  ])(
    "ends in its error wherever nginx's buffers end, with %s upstream",
    async (_, prefix, tries) => {
      const { hash } = project.whitelist().find(({ name }) => name === "long");
      for (let from = 1; from <= tries; from++) {
        const text = await readByHttp10(
          `${prefix}/q/${hash}?variables=${encodeURIComponent(JSON.stringify({ from }))}`,
        );
        expect(text.slice(text.lastIndexOf("\n") + 1)).toStartWith('{"error":{"code":');
      }
    },
  );

  for (const [reader, read] of Object.entries(readers)) {
    test(`arrives whole in ${reader}, also from a server that sends no end mark`, async () => {
      for (const base of [url, `${url}/older`]) {
        for (const count of [0, 1, 2000])
          expect(await read(base, "numbers", { count })).toEqual({ count, outcome: "complete" });
        expect(await read(base, "spaced", {})).toEqual({ count: 2, outcome: "complete" });
      }
    });

    test(`fails in ${reader} when the query fails partway`, async () => {
      const { count, outcome } = await read(url, "numbers", { count: 2000, failAt: 1900 });
      expect(count).toBeLessThan(1900);
      expect(outcome).toBe(reader === "an earlier client" ? "NETWORK" : "INVALID_VARIABLES");
    });

    test(`fails in ${reader} when the server dies partway`, async () => {
      const { server, url } = await serveBehindNginx();
      // The pause lets the server reach the slow row, so that the cut falls between two rows.
      const kill = () => setTimeout(() => server.stop("SIGKILL"), 300);
      const { count, outcome } = await read(url, "stalling", {}, kill);
      expect(count).toBeLessThan(2000);
      expect(outcome).toBe("NETWORK");
    });
  }
});
