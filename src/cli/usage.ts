import { parseArgs } from "node:util";
import type { ArgsDef, CommandDef } from "citty";
import { Failure } from "../base/diagnostics.ts";
import { closest } from "../base/suggest.ts";

export class UsageError extends Failure {}

function unknown(what: string, word: string, known: Iterable<string>, help: string): UsageError {
  const match = closest(word, known);
  return new UsageError(
    `Unknown ${what} ${word}. ${match ? `Did you mean ${match}?` : `See ${help} --help.`}`,
  );
}

export const unknownCommand = (name: string, known: Iterable<string>): UsageError =>
  unknown("command", name, known, "squeal");

/** citty passes over what it does not know, and a mistyped flag must not go unnoticed. */
export function checkUsage(name: string, command: CommandDef, args: string[]): void {
  const definitions = Object.entries((command.args ?? {}) as ArgsDef);
  const flags = new Map(definitions.filter(([, definition]) => definition.type !== "positional"));
  const options = Object.fromEntries(
    [...flags].map(([flag, { type }]) => [
      flag,
      { type: type === "boolean" ? type : ("string" as const) },
    ]),
  );
  const { tokens, positionals } = parseArgs({
    args,
    options,
    strict: false,
    tokens: true,
    allowPositionals: true,
  });
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const flag = flags.get(token.name);
    if (!flag)
      throw unknown(
        "option",
        token.rawName,
        [...flags.keys()].map((known) => `--${known}`),
        `squeal ${name}`,
      );
    if (
      flag.type !== "boolean" &&
      (!token.value || (!token.inlineValue && token.value.startsWith("--")))
    ) {
      throw new UsageError(`${token.rawName} needs a value.`);
    }
    if (flag.type === "enum" && !flag.options?.includes(token.value ?? "")) {
      throw new UsageError(`${token.rawName} must be one of: ${flag.options?.join(", ")}.`);
    }
  }
  const expected = definitions.filter(([, definition]) => definition.type === "positional");
  const missing = expected
    .slice(positionals.length)
    .find(([, definition]) => definition.required !== false);
  if (missing)
    throw new UsageError(
      `squeal ${name} needs ${missing[0].toUpperCase()}. See squeal ${name} --help.`,
    );
  const takesMany = expected.at(-1)?.[0].endsWith("s");
  if (!takesMany && positionals.length > expected.length) {
    throw new UsageError(
      `Unexpected argument ${positionals[expected.length]}. See squeal ${name} --help.`,
    );
  }
}

export function parsePort(text: string, origin: string): number {
  if (/^\d{1,5}$/.test(text.trim()) && Number(text) <= 65_535) return Number(text);
  throw new (origin.startsWith("--") ? UsageError : Failure)(
    `${origin} must be a number from 0 to 65535.`,
  );
}
