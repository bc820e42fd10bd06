import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";
import { png, upload } from "../support/uploads.ts";

test("a job reads the file whose upload added it, and nothing that is not a stored file", async () => {
  const project = await Project.generated({
    "schema.sql": "CREATE TABLE photo (\n-- @file\nkey text NOT NULL);",
    "add.squeal":
      "#photo file\n@enqueue look\nINSERT INTO photo VALUES ({photo.key}) RETURNING key",
    "look.ts": `export default async ({ key }, ctx) => {
      const file = await ctx.readFile(key);
      const other = await ctx.readFile("../../schema.sql").catch((error) => error.code);
      console.log("saw", file.headers.get("content-type"), (await file.bytes()).toHex(), other);
    };`,
    "squeal.config.json": { jobs: { look: "./look.ts" } },
  });
  const server = await project.serve();
  const photo = png();
  await upload(server, "add", {}, { photo });
  const [line] = await server.waitFor(/^saw .*\n/m);
  expect(line).toBe(`saw image/png ${(await photo.bytes()).toHex()} NOT_FOUND\n`);
});
