import type { Limits } from "../../config/settings.ts";
import { RequestError } from "../../model/request-error.ts";
import { badRequest, toRequestError } from "../../server/errors.ts";
import type { Bodies } from "../../server/http/bodies.ts";
import { parseJson } from "../../server/http/input.ts";
import { MultipartReader, type Part } from "./multipart.ts";
import { RequestBody } from "./request-body.ts";
import type { UploadSource } from "./upload.ts";

/** More than the boundaries and headers of any upload take. */
const FRAMING_BYTES = 256 * 1024;

const utf8 = new TextDecoder("utf-8", { fatal: true });

async function readText({ body }: Part, bodies: Bodies): Promise<string> {
  const pieces = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await body.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    },
    { highWaterMark: 0 },
  );
  const bytes = await bodies.readInPieces(pieces);
  try {
    return utf8.decode(bytes);
  } catch {
    throw badRequest("The variables are not UTF-8.");
  }
}

/** Reads a request's `variables` part, if it starts with one, and stops there. */
export async function readMultipart(
  request: Request,
  bodies: Bodies,
  limits: Limits & { stallMs: number },
  complete: (variables: unknown) => unknown,
): Promise<UploadSource> {
  const { headers } = request;
  if (headers.has("content-encoding"))
    throw new RequestError("UNSUPPORTED_MEDIA_TYPE", { shown: "Send an upload uncompressed." });
  const body = new RequestBody(request, limits.stallMs);
  let heldBytes = 0;
  const close = (reason: RequestError): void => {
    body.close(reason);
    bodies.release(heldBytes);
    heldBytes = 0;
  };
  try {
    const reader = new MultipartReader(headers.get("content-type") ?? "", () => body.read());
    const first = await reader.next();
    const hasVariables = first?.name === "variables";
    if (first && !hasVariables && first.fileName === undefined)
      throw badRequest(
        'An upload starts with a part "variables", which holds all its other fields as JSON.',
      );
    const text = hasVariables ? await readText(first, bodies) : "";
    const unread = hasVariables ? [] : [first];
    heldBytes = bodies.hold(text);
    return {
      readVariables: () => complete(text === "" ? {} : parseJson(text, limits)),
      nextFile: async () => (unread.length > 0 ? unread.pop() : reader.next()),
      leastBytes: Number(headers.get("content-length")) - Buffer.byteLength(text) - FRAMING_BYTES,
      close,
    };
  } catch (error) {
    close(toRequestError(error));
    throw error;
  }
}

/** For files that are at hand already. */
export function fromBlobs(
  readVariables: () => unknown,
  files: ReadonlyMap<string, Blob>,
): UploadSource {
  let closeReason: RequestError | undefined;
  async function* read(blob: Blob): AsyncGenerator<Uint8Array> {
    for await (const piece of blob.stream()) {
      if (closeReason) throw closeReason;
      yield piece;
    }
  }
  const parts = [...files].map(([name, blob]) => {
    // Bun gives a file on disk its whole path for a name.
    const own = (blob as Partial<File>).name;
    const fileName = blob instanceof File ? own : own?.replace(/^.*[\\/]/s, "");
    return { name, fileName: fileName || "blob", type: blob.type, body: read(blob) };
  });
  return {
    readVariables,
    nextFile: async () => parts.shift(),
    leastBytes: 0,
    close(reason) {
      closeReason ??= reason;
    },
  };
}
