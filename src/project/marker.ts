import { basename } from "node:path";
import type { SourceFile } from "../base/source-file.ts";
import { MARKER } from "../targets/typescript/client.ts";

/** How the files begin that `init` wrote before they had the marker. */
const EARLIER_MARKERS = new Map([
  ["squeal-server.d.ts", "// Editor types for scopes."],
  ["squeal.schema.json", "Squeal's configuration."],
]);

/** Whether Squeal wrote the file, and so may replace it. */
export function hasMarker({ path, text }: SourceFile): boolean {
  const head = text.slice(0, 400);
  return head.includes(MARKER) || head.includes(EARLIER_MARKERS.get(basename(path)) ?? MARKER);
}
