import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { fixture, Project, type Server, until } from "../support/project.ts";
import { newBucket } from "../support/seaweed.ts";
import {
  download,
  listFolder,
  PNG,
  png,
  pngOf,
  startUpload,
  toForm,
  upload,
} from "../support/uploads.ts";

const MB = 2 ** 20;

const PLACES = [
  { name: "in a folder, on embedded Postgres", programs: [] },
  { name: "in a folder, on real Postgres", programs: [POSTGRES], isReal: true },
  { name: "on S3, on real Postgres", programs: [POSTGRES, "seaweedfs"], isReal: true, isS3: true },
];

let project: Project;
beforeAll(async () => {
  project = await Project.copyOf("files").generate();
});

for (const place of PLACES) {
  describeWith(...place.programs)(`files ${place.name}`, () => {
    let server: Server;
    let bucket: Awaited<ReturnType<typeof newBucket>> | undefined;
    const dir = `files-${PLACES.indexOf(place)}`;
    const list = async () => (bucket ? bucket.list() : listFolder(project, dir));
    /** Files, and parts of them. */
    const count = async () => (await list()).length + ((await bucket?.countUnfinished()) ?? 0);
    const outcome = async (...args: [string, object, Record<string, Blob>, object?]) => {
      const { status, error } = await upload(server, ...args);
      return `${status} ${error?.code ?? "OK"}`;
    };

    beforeAll(async () => {
      bucket = place.isS3 ? await newBucket() : undefined;
      const url = place.isReal ? (await newDatabase(fixture("files/schema.sql"))).url : undefined;
      project.configure({ storage: bucket?.storage ?? { dir } });
      server = await project.serveOn(url, { poolSize: 1, quickAfter: 0 }, { args: ["--verify"] });
    });
    afterAll(() => server?.stop());

    test("SQL sees an upload's fields, and a read gives its bytes back", async () => {
      for (const bytes of [PNG, pngOf(11 * MB)]) {
        const answer = await upload(server, "setPhoto", { id: 1 }, { photo: png(bytes) });
        expect(answer).toMatchObject({ status: 200, data: { rowsAffected: 1 } });
        expect(answer.headers.get("x-size")).toBe(String(bytes.length));
        const row = await server.data("person", { id: 1 });
        expect(row).toMatchObject({
          photo_type: "image/png",
          photo_name: "me.png",
          photo_size: bytes.length,
        });
        expect(await list()).toContain(row.photo_key);
        for (const name of ["photo", "untypedPhoto"]) {
          const response = await download(server, name, { id: 1 });
          expect(response.headers.get("content-type")).toBe("image/png");
          expect(Buffer.compare(await response.bytes(), bytes)).toBe(0);
        }
      }
    });

    test("a read takes ranges, conditions and HEAD", async () => {
      const bytes = pngOf(3 * MB);
      await upload(server, "setPhoto", { id: 2 }, { photo: png(bytes) });
      const ask = (headers: object, method = "GET") =>
        download(server, "photo", { id: 2 }, { headers, method });
      const head = await ask({}, "HEAD");
      expect(head.headers.get("content-length")).toBe(String(3 * MB));
      const etag = head.headers.get("etag");
      const cases = [
        [{ range: "bytes=10-19" }, 206, 10, 20],
        [{ range: "bytes=0-0" }, 206, 0, 1],
        [{ range: "bytes=-5" }, 206, 3 * MB - 5, 3 * MB],
        [{ range: "bytes=7-", "if-range": etag }, 206, 7, 3 * MB],
        [{ range: "bytes=7-9", "if-range": '"old"' }, 200, 0, 3 * MB],
        [{ range: "bytes=0-1,5-6" }, 200, 0, 3 * MB],
        [{ range: `bytes=${3 * MB}-` }, 416, 0, 0],
        [{ "if-none-match": etag }, 304, 0, 0],
      ] as const;
      for (const [headers, status, start, end] of cases) {
        const response = await ask(headers);
        const isSame = Buffer.compare(await response.bytes(), bytes.subarray(start, end)) === 0;
        expect([headers, response.status, isSame]).toEqual([headers, status, true]);
        if (status === 206)
          expect(response.headers.get("content-range")).toBe(`bytes ${start}-${end - 1}/${3 * MB}`);
      }
      expect((await ask({ "if-none-match": etag, "x-refuse": "before" })).status).toBe(401);
      await upload(server, "setPhoto", { id: 2 }, { photo: png() });
      expect((await ask({ "if-none-match": etag })).status).toBe(200);
    });

    test("no row, and no key, are 404", async () => {
      for (const id of [9, 99]) {
        const response = await download(server, "photo", { id });
        expect([response.status, (await response.json()).error.code]).toEqual([404, "NOT_FOUND"]);
      }
    });

    test("an upload that is refused, rolled back or stored in no row leaves nothing", async () => {
      const before = await count();
      const photo = png(pngOf(100_000));
      const page = "<script>alert(1)</script>";
      const refuse = (when: string) => ({ headers: { "x-refuse": when } });
      const cases: [string, object, Record<string, Blob>, object?][] = [
        ["401 UNAUTHENTICATED", { id: 3 }, { photo }, refuse("before")],
        ["403 SCOPE_REJECTED", { id: 3 }, { photo }, refuse("after")],
        ["403 FORBIDDEN", { id: 3 }, { photo }, { headers: { origin: "https://other.test" } }],
        ["409 CONSTRAINT_VIOLATION", { id: 3, note: "bad" }, { photo }],
        ["413 TOO_LARGE", { id: 3 }, { photo: png(pngOf(12 * MB + 1)) }],
        ["413 TOO_LARGE", { id: 3 }, { photo: png(pngOf(13 * MB)) }],
        ["415 UNSUPPORTED_MEDIA_TYPE", { id: 3 }, { photo: png(Buffer.from(page)) }],
        ["415 UNSUPPORTED_MEDIA_TYPE", { id: 3 }, { photo: png(new Uint8Array()) }],
        [
          "415 UNSUPPORTED_MEDIA_TYPE",
          { id: 3 },
          { photo: new File([page], "a.html", { type: "text/html" }) },
        ],
        [
          "415 UNSUPPORTED_MEDIA_TYPE",
          { id: 3 },
          { photo: new File([PNG], "a.jpg", { type: "image/jpeg" }) },
        ],
        ["400 INVALID_VARIABLES", { id: "3" }, { photo }],
        ["400 INVALID_VARIABLES", { id: 3 }, {}],
        ["400 INVALID_VARIABLES", { id: 3 }, { photo, other: photo }],
        ["400 INVALID_VARIABLES", { id: 3 }, { photo: png(PNG, "n".repeat(41)) }],
        ["200 OK", { id: 99 }, { photo }],
      ];
      for (const [index, [expected, ...args]] of cases.entries()) {
        expect([index, await outcome("setPhoto", ...args), await count()]).toEqual([
          index,
          expected,
          before,
        ]);
      }
      expect((await server.data("person", { id: 3 })).photo_key).toBeNull();
    });

    test("a body that is cut short, or repeats a file, leaves nothing", async () => {
      const before = await count();
      const form = toForm({ id: 3 }, { photo: png(pngOf(100_000)) });
      const whole = new Response(form);
      const headers = { "content-type": whole.headers.get("content-type") };
      const body = (await whole.bytes()).subarray(0, -4);
      expect(await outcome("setPhoto", {}, {}, { headers, body })).toBe("400 BAD_REQUEST");
      form.append("photo", png());
      expect(await outcome("setPhoto", {}, {}, { body: form })).toBe("400 INVALID_VARIABLES");
      expect(await count()).toBe(before);
    });

    test("scopes answer before any byte of the file has been sent", async () => {
      expect(await startUpload(server, "setPhoto", { id: 3 }, "x-refuse: before\r\n").status).toBe(
        401,
      );
    });

    test("an upload holds no connection, and an abandoned one leaves nothing", async () => {
      const before = await count();
      for (const name of ["setPhoto", "setPhotoAndLog"]) {
        const slow = startUpload(server, name, { id: 3 });
        slow.send(pngOf(6 * MB));
        await until(async () => (await count()) > before);
        expect(await server.data("visits")).toEqual([]);
        slow.hangUp();
        await until(async () => (await count()) === before);
      }
    });

    test("a scope's write commits once with the upload, and the call counts once", async () => {
      expect(await outcome("setPhotoAndLog", { id: 4 }, { photo: png() })).toBe("200 OK");
      const { note } = await server.data("person", { id: 4 });
      expect(await server.data("visits")).toEqual([Number(note)]);
      expect(await outcome("setPhotoAndLog", { id: 4 }, { photo: png() })).toBe("200 OK");
      expect(await outcome("setPhotoAndLog", { id: 4 }, { photo: png() })).toBe("429 RATE_LIMITED");
    });

    test("optional files go through steps, conditions and fragments", async () => {
      const { data: documentId } = await upload(server, "addDocument", {}, { content: png() });
      const edit = async (variables: object, files: Record<string, Blob>) => {
        const before = await count();
        const { data } = await upload(
          server,
          "editPerson",
          { id: 5, documentId, ...variables },
          files,
        );
        return [data.photo_key, (await count()) - before];
      };
      const [key, added] = await edit({}, { scan: png(), photo: png() });
      expect([key, added]).toEqual([expect.stringMatching(/^f_/), 2]);
      expect(await edit({}, {})).toEqual([key, 0]);
      expect(await edit({}, { photo: new File([], "") })).toEqual([key, 0]);
      expect(await edit({ documentId: 999 }, { scan: png() })).toEqual([key, 0]);
      expect(await server.data("editPerson", { id: 5, documentId, photo: null })).toEqual({
        photo_key: null,
      });
      const photo = new File(["<script>"], "a", { type: "image/other" });
      expect(await outcome("editPerson", { id: 5, documentId }, { photo })).toBe(
        "415 UNSUPPORTED_MEDIA_TYPE",
      );
    });

    if (place.isReal) return;

    test("neither JSON, a batch nor a scope can choose a key", async () => {
      const key = (await list())[0];
      const forged = { key, name: "a", type: "image/png", size: 1 };
      for (const extra of [
        {},
        { photo: forged },
        { photo: key },
        { photo: {} },
        { "photo.key": key },
      ]) {
        const variables = { id: 6, ...extra };
        expect(await server.outcome("setPhoto", variables)).toBe("400 INVALID_VARIABLES");
        expect(await outcome("setPhoto", variables, {})).toBe("400 INVALID_VARIABLES");
        const queries = [{ hash: server.hashOf("setPhoto"), variables }];
        expect((await server.post("/batch", { queries, atomic: true })).status).toBe(400);
      }
      expect(await server.outcome("editPerson", { id: 6, documentId: 1, photo: forged })).toBe(
        "400 INVALID_VARIABLES",
      );
      await upload(
        server,
        "setPhoto",
        { id: 6 },
        { photo: png() },
        { headers: { "x-forge": key } },
      );
      expect((await server.data("person", { id: 6 })).photo_key).not.toBe(key);
    });

    test("other queries take no form, and a batch takes no :file read", async () => {
      expect(await outcome("person", { id: 1 }, {})).toBe("415 UNSUPPORTED_MEDIA_TYPE");
      const queries = [{ hash: server.hashOf("photo"), variables: { id: 1 } }];
      expect((await server.post("/batch", { queries })).results[0].status).toBe(400);
    });

    describe("headers", () => {
      const serve = async (content: File) => {
        const { data: id } = await upload(server, "addDocument", {}, { content });
        const { headers } = await download(server, "document", { id });
        return { headers: headers.toJSON(), name: await server.data("documentName", { id }) };
      };

      test.each([
        ["text/html", "<script>", "text/html"],
        ["image/svg+xml", '<?xml version="1.0"?>\n<!-- a -->\n<svg onload="1"/>', "image/svg+xml"],
        ["application/xhtml+xml", "<html/>", "application/xhtml+xml"],
        ["text/xml", "<a/>", "text/xml"],
        ["text/javascript", "alert(1)", "application/octet-stream"],
      ])("%s is a sandboxed attachment", async (type, text, sentAs) => {
        expect((await serve(new File([text], "a", { type }))).headers).toMatchObject({
          "content-type": sentAs,
          "content-disposition": 'attachment; filename="a"',
          "content-security-policy": expect.stringMatching(/^sandbox; default-src 'none'/),
          "x-content-type-options": "nosniff",
          "cache-control": "private, no-cache",
        });
      });

      test.each([
        ["../../etc/passwd", 'inline; filename="passwd"'],
        [
          'a"; x=1\r\nSet-Cookie: a=b',
          `inline; filename="a__ x=1Set-Cookie: a=b"; filename*=UTF-8''a%22%3B%20x%3D1Set-Cookie%3A%20a%3Db`,
        ],
        ["é\u202egnp.exe", `inline; filename="_gnp.exe"; filename*=UTF-8''%C3%A9gnp.exe`],
        ["..", "inline"],
      ])("the name %j is stored as it is, and sent harmless", async (name, disposition) => {
        expect(await serve(png(PNG, name))).toMatchObject({
          name,
          headers: { "content-disposition": disposition },
        });
      });
    });
  });
}
