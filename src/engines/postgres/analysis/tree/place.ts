import type { RenderedSql } from "../../../../language/render.ts";
import type { Token } from "../../../../language/tokens.ts";
import type { TreeNode } from "./node.ts";

/** The token that a node was parsed from. A node that a view or a default brought has none. */
export function tokenOfNode(node: TreeNode, rendered: RenderedSql): Token | undefined {
  const location = node.int("location");
  if (!(location >= 0)) return undefined;
  // Postgres counts bytes.
  return rendered.tokenAt(Buffer.from(rendered.text).toString("utf8", 0, location).length);
}
