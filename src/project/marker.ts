import { basename } from "node:path";
import { MARKER } from "../emit/typescript.ts";
import type { Source } from "./source.ts";

/** How the files begin that `init` wrote before they had the marker. */
const EARLIER_MARKERS = new Map([
  ["squeal-server.d.ts", "// Editor types for scopes."],
  ["squeal.schema.json", "Squeal's configuration."],
]);

/** Whether Squeal wrote the file, and so may replace it. */
export function hasMarker({ path, text }: Source): boolean {
  const head = text.slice(0, 400);
  return head.includes(MARKER) || head.includes(EARLIER_MARKERS.get(basename(path)) ?? MARKER);
}
