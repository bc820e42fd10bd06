import { dirname, resolve } from "node:path";
import { fail, messageOf } from "../../base/diagnostics.ts";
import type { TrialFile } from "../runner/trial.ts";
import { guessType, readTrialFile } from "../runner/trial-files.ts";
import { readFields, readMembers, readText, type YamlNode } from "./yaml.ts";

const HINT = "Write a path from this file, or a map of path or text, with any of name and type.";

function readFromDisk(node: YamlNode): TrialFile {
  const path = resolve(dirname(node.span.source.path), readText(node, "A file's path"));
  try {
    return readTrialFile(path);
  } catch (error) {
    return fail(node.span, "test-invalid", `Cannot read this file: ${messageOf(error)}`, HINT);
  }
}

function readFile(node: YamlNode): TrialFile {
  if (node.kind === "string") return readFromDisk(node);
  const { path, text, name, type } = readFields(node, "A file", ["path", "text", "name", "type"]);
  if (!path === !text) fail(node.span, "test-invalid", "A file needs either path or text.", HINT);
  const content = path
    ? readFromDisk(path)
    : { name: "file.txt", base64: Buffer.from(readText(text as YamlNode, "text")).toBase64() };
  const chosen = name ? readText(name, "name") : content.name;
  return {
    name: chosen,
    type: type ? readText(type, "type") : guessType(chosen),
    base64: content.base64,
  };
}

/** A case's `files`, by variable. */
export function readCaseFiles(node: YamlNode | undefined): Record<string, TrialFile> {
  const members = node ? [...readMembers(node, "files")] : [];
  return Object.fromEntries(members.map(([name, { value }]) => [name, readFile(value)]));
}
