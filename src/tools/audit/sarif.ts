import type { Log, Result } from "sarif";
import { version } from "../../../package.json";
import type { Diagnostic } from "../../base/diagnostics.ts";
import { toLineAndColumn } from "../../base/source-file.ts";
import { isRule, RULES } from "./rules.ts";

interface SarifOptions {
  /** A file's path from the working directory, with slashes. */
  pathOf(path: string): string;
  /** With `--against`: whether the other commit lacked this diagnostic. */
  isNew?: (diagnostic: Diagnostic) => boolean;
}

/** SARIF reads braces as placeholders, and square brackets as links. */
const asMessage = (text: string): string => text.replace(/[{}]/g, "$&$&").replace(/[[\]]/g, "\\$&");

export function toSarif(diagnostics: Diagnostic[], { pathOf, isNew }: SarifOptions): Log {
  const codes = [...new Set([...Object.keys(RULES), ...diagnostics.map(({ code }) => code)])];
  const toResult = (diagnostic: Diagnostic): Result => {
    const { code, severity, message, hint, span } = diagnostic;
    const [start, end] = [
      toLineAndColumn(span.source.text, span.start),
      toLineAndColumn(span.source.text, span.end),
    ];
    const uri = pathOf(span.source.path).split("/").map(encodeURIComponent).join("/");
    const region = {
      startLine: start.line,
      startColumn: start.column,
      endLine: end.line,
      endColumn: end.column,
    };
    return {
      ruleId: code,
      ruleIndex: codes.indexOf(code),
      level: severity,
      message: { text: asMessage(`${message} ${hint}`) },
      locations: [{ physicalLocation: { artifactLocation: { uri }, region } }],
      baselineState: isNew && (isNew(diagnostic) ? "new" : "unchanged"),
    };
  };
  const rules = codes.map((id) =>
    isRule(id)
      ? {
          id,
          shortDescription: { text: RULES[id].summary },
          defaultConfiguration: { level: RULES[id].severity },
        }
      : { id },
  );
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [
      {
        tool: { driver: { name: "squeal", version, rules } },
        columnKind: "unicodeCodePoints",
        results: diagnostics.map(toResult),
      },
    ],
  };
}
