import { beforeAll, describe, expect, test } from "bun:test";
import { Project, ROOT } from "../support/project.ts";

describe("the mock", () => {
  let project: Project;
  let [client, shop, mockFetch] = [];
  const using = (options, settings) => ({
    client: client.createClient({ fetch: mockFetch(options), ...settings }),
  });

  beforeAll(async () => {
    project = await Project.copyOf("testing").generate();
    expect(await project.run(["test", "--mock"])).toMatchObject({ code: 0, stderr: "" });
    [client, shop, { mockFetch }] = await Promise.all(
      ["squeal.client.ts", "shop.squeal.ts", "squeal.mock.ts"].map((name) => project.import(name)),
    );
  });

  test("is the same on each run, holds no SQL, and is left alone by generate and check", async () => {
    const text = project.read("squeal.mock.ts");
    expect(text).not.toMatch(/SELECT|INSERT|DELETE|division by zero|purge/);
    expect((await project.run(["test", "--mock"])).stdout).toContain(
      "squeal.mock.ts is up to date",
    );
    expect(await (await project.generate()).diagnostics()).toEqual([]);
    expect(project.read("squeal.mock.ts")).toBe(text);
  });

  test("replays the case with the same variables, by GET, POST, batch and stream", async () => {
    expect(await shop.itemsQuery({ sort: "id" }, using())).toEqual(["kelp", "clam"]);
    expect(await shop.itemsQuery({ after: 1n }, using({}, { get: false, url: "/api" }))).toEqual([
      "kelp",
      "clam",
    ]);
    const at = new Date("2024-05-31T13:45:00Z");
    expect(await shop.echoQuery({ at, amount: 0.1 }, using())).toEqual({
      amount: "0.10",
      big: 9007199254740993n,
      bytes: new Uint8Array([0, 255]),
      at,
    });
    expect(await shop.addItemQuery({ name: "crab" }, using())).toEqual({
      id: 42,
      code: "00000000-0000-4000-8000-000000000001",
      added_at: new Date("2000-01-01T12:00:00Z"),
      due_at: new Date("2000-01-03T12:00:00Z"),
    });
    expect(await Array.fromAsync(shop.exportItemsQuery({}, using()))).toMatchObject([
      { id: 40 },
      { id: 41 },
    ]);
    const batched = using({}, { batch: true });
    expect(
      await Promise.allSettled([shop.whoAmIQuery({}, batched), shop.divideQuery({}, batched)]),
    ).toMatchObject([{ value: 5 }, { reason: { code: "INTERNAL", status: 500 } }]);
    const steps = [shop.addItemStep({ name: "crab" }), shop.addItemStep({ name: "kelp" })];
    await expect(client.atomic(steps, using())).rejects.toMatchObject({
      index: 1,
      constraint: "name_taken",
    });
  });

  test("takes a chosen case or an answer, and refuses variables that no case has", async () => {
    expect(await shop.itemsQuery({ after: 9 }, using({ cases: { items: "lists none" } }))).toEqual(
      [],
    );
    const row = { amount: "1", big: 2n, bytes: new Uint8Array([3]), at: new Date(4) };
    const answers = {
      echo: async ({ amount }) => ({ ...row, amount }),
      exportItems: [{ id: 1, name: "a\nb" }],
      whoAmI: () =>
        Promise.reject(new client.SquealError({ code: "RATE_LIMITED", message: "Wait." }, 429)),
    };
    expect(await shop.echoQuery({ amount: "7" }, using({ answers }))).toEqual({
      ...row,
      amount: "7",
    });
    expect(await Array.fromAsync(shop.exportItemsQuery({}, using({ answers })))).toEqual(
      answers.exportItems,
    );
    await expect(shop.whoAmIQuery({}, using({ answers }))).rejects.toMatchObject({
      code: "RATE_LIMITED",
      status: 429,
    });
    await expect(shop.itemsQuery({ after: 9 }, using())).rejects.toThrow(
      'No case of items has the variables {"after":9}',
    );
    await expect(client.squeal("0123456789abcdef", using())).rejects.toMatchObject({
      code: "UNKNOWN_QUERY",
    });
  });

  test("is typed", async () => {
    const strictness = [
      "strict",
      "noUncheckedIndexedAccess",
      "exactOptionalPropertyTypes",
      "noUnusedLocals",
    ];
    const flags = Object.fromEntries(
      [...strictness, "noEmit", "skipLibCheck"].map((name) => [name, true]),
    );
    project.write({
      "package.json": { type: "module" },
      "tsconfig.json": {
        compilerOptions: { ...flags, module: "nodenext", target: "es2022", types: [] },
      },
      "story.ts": `
        import { configureSqueal } from "./squeal.client.js";
        import { mockFetch } from "./squeal.mock.js";
        configureSqueal({ fetch: mockFetch({ cases: { items: "lists none" }, answers: { whoAmI: 1, meddle() {} } }) });
        globalThis.fetch = mockFetch({ answers: { addLine: ({ item }) => ({ rowsAffected: item }) } });
        // @ts-expect-error
        mockFetch({ cases: { items: "no such case" } });
        // @ts-expect-error
        mockFetch({ answers: { exportItems: [{ id: "1", name: "kelp" }] } });
        // @ts-expect-error
        mockFetch({ answers: { items: ({ nope }) => [nope] } });`,
    });
    expect(await project.exec([`${ROOT}/node_modules/.bin/tsc`])).toMatchObject({
      output: "",
      code: 0,
    });
  });
});
