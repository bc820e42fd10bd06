import { fail } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import { endOfLine } from "../../../language/tokens.ts";

const TRUE = /^(t|tr|tru|true|y|ye|yes|on|1)$/i;
const FALSE = /^(f|fa|fal|fals|false|n|no|off?|0|:\{\?\w+\})$/i;
const NEEDS_PSQL = /^(i|ir|include|include_relative|gexec|copy)$/;

/**
 * Follows the lines of a file that are psql's own commands. Those that only shape its output are
 * passed over.
 */
export class PsqlCommands {
  /** The database that `\connect` has last named. */
  database: string | undefined;
  private readonly source: SourceFile;
  /** One for each open `\if`: whether the present branch runs, and whether any has. */
  private readonly branches: { runs: boolean; hasRun: boolean }[] = [];

  constructor(source: SourceFile) {
    this.source = source;
  }

  get isRunning(): boolean {
    return this.branches.every(({ runs }) => runs);
  }

  /** Reads the command at `start`, and returns where the file goes on. */
  read(start: number): number {
    const { source, branches } = this;
    const end = endOfLine(source.text, start);
    const [, command = "", argument = ""] =
      /^\\(\w*)\s*(.*?)[\s;]*$/.exec(source.text.slice(start, end)) ?? [];
    const refuse = (message: string, hint: string): never =>
      fail({ source, start, end }, "schema-error", message, hint);
    const holds = (): boolean => {
      const value = argument.replace(/^'(.*)'$/, "$1");
      if (TRUE.test(value) || FALSE.test(value)) return TRUE.test(value);
      return refuse(
        "Only psql can tell whether this condition holds.",
        'Give its variable a value under "schemaVariables" in the config.',
      );
    };
    if (command === "if") branches.push({ runs: false, hasRun: !this.isRunning });
    const branch = branches.at(-1);
    if (branch && /^(if|elif|else)$/.test(command)) {
      branch.runs = !branch.hasRun && (command === "else" || holds());
      branch.hasRun ||= branch.runs;
    }
    if (command === "endif") branches.pop();
    if (!this.isRunning) return end;
    if (NEEDS_PSQL.test(command)) {
      refuse(
        "Only psql can run this line, and it changes the schema.",
        'Write its SQL here, or list the other file under "schema" in the config.',
      );
    }
    if (/^(c|connect)$/.test(command)) {
      const name =
        /dbname='([^']*)'/.exec(argument)?.[1] ??
        /^"((?:[^"]|"")*)"|^\S+/.exec(argument)?.[0].replace(/^"|"$/g, "");
      if (name !== undefined && name !== "-") this.database = name;
    }
    return /^(q|quit)$/.test(command) ? source.text.length : end;
  }
}
