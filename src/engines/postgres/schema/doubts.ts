import { gather, warningAt } from "../../../base/diagnostics.ts";
import { type SourceFile, spanAt } from "../../../base/source-file.ts";
import type { Doubt } from "../../../schema/scripts.ts";
import { warnOfCurlyQuotes } from "./prepare.ts";
import { guessedUndoes } from "./script.ts";

/**
 * Liquibase's ways to run a changeset only sometimes. `onFail:HALT` only checks, and changes
 * nothing.
 */
const CONDITIONAL_CHANGESET =
  /^--\s*(?:changeset\s.*\s(?:context|contextFilter|contexts|labels):|preconditions\s.*on(?:Fail|Error):"?(?:MARK_RAN|CONTINUE))/im;

export function findDoubts(file: SourceFile): Doubt[] {
  const doubts = (gather([], () => guessedUndoes(file)) ?? []).map(({ span, isLikely }) => {
    const message = "This looks like the start of an undo, so the rest of the file is not run.";
    const hint = "If it is one, write -- migrate:down here. If it is not, reword the comment.";
    return {
      warning: warningAt(span, "migration-skipped", message, hint),
      stopsMigrate: !isLikely,
    };
  });
  doubts.push(...warnOfCurlyQuotes(file).map((warning) => ({ warning, stopsMigrate: false })));
  const conditional = CONDITIONAL_CHANGESET.exec(file.text);
  if (!conditional) return doubts;
  const message =
    "Liquibase runs this changeset only under a condition, which Squeal does not check.";
  const hint = "Apply it with Liquibase, and then run squeal migrate baseline.";
  const span = spanAt(file, conditional.index, conditional[0].length);
  return [
    ...doubts,
    { warning: warningAt(span, "migration-conditional", message, hint), stopsMigrate: true },
  ];
}
