import { type Diagnostic, fail, warningAt } from "../../../base/diagnostics.ts";
import type { SourceFile, Span } from "../../../base/source-file.ts";
import type { MissingExtension } from "../../../database/analyser.ts";
import {
  guessProvider,
  notFoundIn,
  SUPABASE,
  SUPABASE_EXTENSIONS,
} from "../schema/extension-names.ts";
import type { Gaps } from "../schema/gaps.ts";
import { describeMissing, MISSING_EXTENSION_HINT } from "../schema/load.ts";
import { missingExtensionsOf } from "../schema/needs.ts";
import { type TreeNode, typeOf, walk } from "./tree/node.ts";

// A schema loads without the extensions that embedded Postgres lacks. A query that needs one gets
// an error, not a guess.

/** Extensions that Supabase projects have as a matter of course are not worth a warning. */
export function findMissingExtensions(schema: SourceFile[]): MissingExtension[] {
  return [...missingExtensionsOf(schema)].map(([name, { span }]) => {
    if (SUPABASE_EXTENSIONS.has(name)) return { name };
    const message = `Embedded Postgres does not have the extension "${name}", so the schema was loaded without it.`;
    return { name, warning: warningAt(span, "missing-extension", message, MISSING_EXTENSION_HINT) };
  });
}

/** Fails a query that Postgres accepted only thanks to a stand-in. */
export function requireNoGaps(gaps: Gaps | undefined, trees: TreeNode[], at: Span): void {
  if (!gaps) return;
  walk(trees, (node) => {
    const cause = gaps.unsure[node.tag === "RANGETBLENTRY" ? node.int("relid") : typeOf(node)];
    if (cause)
      fail(
        at,
        "missing-extension",
        `This query needs ${describeMissing(cause)}.`,
        MISSING_EXTENSION_HINT,
      );
    return true;
  });
}

/** Names the extension in an error about something that it would have brought. */
export function explainByGaps(gaps: Gaps | undefined, diagnostic: Diagnostic): Diagnostic {
  if (!gaps || !/^(sql-error|unknown-(table|column|type))$/.test(diagnostic.code))
    return diagnostic;
  const notFound = notFoundIn(diagnostic.message);
  const words = diagnostic.message.match(/[\p{L}\p{N}_$]+/gu) ?? [];
  const skipped = words.slice(1).find((word) => Object.hasOwn(gaps.names, word));
  const cause = (skipped && gaps.names[skipped]) ?? (notFound && guessProvider(notFound, gaps));
  if (cause) {
    const message = `${diagnostic.message.replace(/\.$/, "")}. It needs ${describeMissing(cause)}.`;
    return { ...diagnostic, code: "missing-extension", message, hint: MISSING_EXTENSION_HINT };
  }
  const lacked = gaps.extensions.filter((name) => name !== SUPABASE);
  if (lacked.length === 0 || diagnostic.hint.startsWith("Did you mean")) return diagnostic;
  return {
    ...diagnostic,
    hint: `${diagnostic.hint} The schema was loaded without ${lacked.join(" and ")}.`,
  };
}
