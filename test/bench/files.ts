// The server's peak memory while 1 GB is uploaded and then downloaded, in a folder and on S3.
import { createHash, randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
import { newDatabase } from "../support/postgres.ts";
import { fixture, Project } from "../support/project.ts";
import { newBucket } from "../support/seaweed.ts";
import { download } from "../support/uploads.ts";

const MEGABYTES = 1024;
const STALL_MS = 5000;

export default async function files(): Promise<void> {
  const project = await Project.copyOf("files").generate();
  const sent = createHash("sha1");
  for (let count = 0; count < MEGABYTES; count++) {
    const piece = randomBytes(2 ** 20);
    sent.update(piece);
    appendFileSync(project.path("large.bin"), piece);
  }
  const digest = sent.digest("hex");
  const rows = [];
  for (const place of ["folder", "folder, embedded Postgres", "S3"]) {
    const storage = place === "S3" ? (await newBucket()).storage : {};
    const database = place.includes("embedded")
      ? undefined
      : await newDatabase(fixture("files/schema.sql"));
    const server = await project.configure({ storage }).serveOn(database?.url);
    const idle = server.memory();
    const startedAt = performance.now();
    const address = `${server.url}/q/${server.hashOf("addDocument")}`;
    const { stdout } = await project.exec(["curl", "-sF", "content=@large.bin", address]);
    const uploadSeconds = (performance.now() - startedAt) / 1000;
    const afterUpload = server.memory("VmHWM");

    const received = createHash("sha1");
    const response = await download(server, "document", { id: JSON.parse(stdout).data });
    // A reader that pauses must not make the server hold the rest.
    await Bun.sleep(STALL_MS);
    for await (const piece of response.body) received.update(piece);
    if (received.digest("hex") !== digest) throw new Error("The file has changed.");
    rows.push({
      place,
      "idle MB": Math.round(idle),
      "upload s": Number(uploadSeconds.toFixed(1)),
      "peak MB, upload": Math.round(afterUpload),
      "peak MB, both": Math.round(server.memory("VmHWM")),
    });
    await server.stop();
  }
  console.table(rows);
}
