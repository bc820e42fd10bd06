import { CODES_BY_TOPIC } from "../../src/base/diagnostic-codes.ts";
import { blocks, bullets, code } from "./markdown.ts";

const SEVERITY_LABELS = { error: "", warning: " (warning)", either: " (error or warning)" };

export function printDiagnostics(): string {
  const sections = Object.entries(CODES_BY_TOPIC).flatMap(([topic, codes]) => {
    const items = Object.entries(codes).map(
      ([name, { severity, meaning }]) => `${code(name)}${SEVERITY_LABELS[severity]}: ${meaning}`,
    );
    return [`## ${topic}`, bullets(items)];
  });
  return blocks(sections);
}
