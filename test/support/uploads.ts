import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import type { Project, Server } from "./project.ts";

/** A whole image, of 2 by 3 pixels. */
export const PNG = Uint8Array.fromBase64(
  "iVBORw0KGgoAAAANSUhEUgAAAAIAAAADCAIAAAA2iEnWAAAAEElEQVR4nGP4z8AARAwoFABE0AX7pM/egAAAAABJRU5ErkJggg==",
);

/** A PNG's first bytes, and then random ones. */
export function pngOf(size: number): Uint8Array {
  const bytes = randomBytes(size);
  bytes.set(PNG.subarray(0, 8));
  return new Uint8Array(bytes);
}

export const png = (bytes: Uint8Array = PNG, name = "me.png"): File =>
  new File([bytes], name, { type: "image/png" });

export function toForm(variables: object, files: Record<string, Blob>): FormData {
  const form = new FormData();
  form.append("variables", JSON.stringify(variables));
  for (const [name, file] of Object.entries(files)) form.append(name, file);
  return form;
}

export const upload = (
  server: Server,
  name: string,
  variables: object,
  files: Record<string, Blob>,
  init = {},
) =>
  server.send(`/q/${server.hashOf(name)}`, {
    method: "POST",
    body: toForm(variables, files),
    ...init,
  });

export const download = (server: Server, name: string, variables: object, init = {}) =>
  fetch(
    `${server.url}/q/${server.hashOf(name)}?${new URLSearchParams({ variables: JSON.stringify(variables) })}`,
    init,
  );

export const listFolder = (project: Project, folder = ".squeal/files"): string[] =>
  project.has(folder) ? readdirSync(project.path(folder)).sort() : [];

/** An upload of a PNG whose bytes are sent only as the test says. */
export function startUpload(server: Server, name: string, variables: object, headers = "") {
  const { hostname, port } = new URL(server.url);
  const socket = connect(Number(port), hostname);
  const answer = new Promise<string>((resolve) => {
    socket.once("data", (data) => resolve(String(data))).on("close", () => resolve(""));
  });
  socket.on("error", () => undefined);
  const send = (bytes: string | Uint8Array): void => {
    socket.write(`${Buffer.byteLength(bytes).toString(16)}\r\n`);
    socket.write(bytes);
    socket.write("\r\n");
  };
  socket.write(
    `POST /q/${server.hashOf(name)} HTTP/1.1\r\nHost: ${hostname}\r\nTransfer-Encoding: chunked\r\n${headers}` +
      "Content-Type: multipart/form-data; boundary=the-boundary\r\n\r\n",
  );
  const start = "--the-boundary\r\nContent-Disposition: form-data";
  send(
    `${start}; name="variables"\r\n\r\n${JSON.stringify(variables)}\r\n` +
      `${start}; name="photo"; filename="slow.png"\r\nContent-Type: image/png\r\n\r\n`,
  );
  return {
    send,
    status: answer.then((text) => Number(text.split(" ")[1])).finally(() => socket.destroy()),
    end() {
      send("\r\n--the-boundary--\r\n");
      send("");
    },
    hangUp: () => socket.destroy(),
  };
}
