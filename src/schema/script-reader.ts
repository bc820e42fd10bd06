import { type Diagnostic, gather, warningAt } from "../base/diagnostics.ts";
import { type Edit, edited, type SourceFile, type Span, spanAt } from "../base/source-file.ts";
import type { Token } from "../language/tokens.ts";
import type { Doubt, SchemaStatement, ScriptReader } from "./scripts.ts";
import type { GuessedUndo } from "./splitter.ts";
import { gooseEdits, playEdits, type Quoting, ternEdits, variableEdits } from "./templates.ts";

/** What differs between databases in the reading of a schema file. */
export interface ScriptRules extends Quoting, Pick<ScriptReader, "nameInFiles" | "split"> {
  /** The database's name in messages. */
  title: string;
  guessUndoes(file: SourceFile): GuessedUndo[];
  /** A statement's tokens, with those of any code that it holds in a string. */
  listCodeTokens?(statement: SchemaStatement): Token[];
  /** Fills in the variables of the database's own shell. */
  shellEdits?(text: string, variables: Record<string, string>): Edit[];
}

const ODD_SPACE = /[^\S \t\n\f\v]/g;
const CURLY_QUOTE = /[\u2018\u2019\u201C\u201D\u201E]/;

/** A database would take a no-break space for a letter. */
function findOddSpaces(source: SourceFile, rules: ScriptRules): Span[] {
  if (source.text.search(ODD_SPACE) === -1) return [];
  return (gather([], () => rules.split(source)) ?? []).flatMap((statement) =>
    (rules.listCodeTokens?.(statement) ?? statement.tokens).flatMap(({ kind, start, end }) =>
      kind === "space" && start >= statement.span.start && end <= statement.span.end
        ? [...source.text.slice(start, end).matchAll(ODD_SPACE)].map(({ index }) =>
            spanAt(source, start + index),
          )
        : [],
    ),
  );
}

/** For a file that a database has applied, perhaps before Squeal read these characters as spaces. */
function warnOfOddSpaces({ path, text, written }: SourceFile, rules: ScriptRules): Diagnostic[] {
  const message =
    "This applied file has no-break spaces, which may have become part of names in the database.";
  const hint =
    "Squeal reads them as spaces. Check the names in the database, and rename any that have them.";
  return findOddSpaces({ path, text: written?.text ?? text }, rules)
    .slice(0, 1)
    .map((span) => warningAt(span, "pasted-character", message, hint));
}

function warnOfCurlyQuotes(source: SourceFile, rules: ScriptRules): Diagnostic[] {
  if (!CURLY_QUOTE.test(source.text)) return [];
  const word = (gather([], () => rules.split(source)) ?? [])
    .flatMap(({ tokens }) => tokens)
    .find(({ kind, text }) => kind === "word" && CURLY_QUOTE.test(text));
  const message = `${rules.title} takes these curly quotes for part of a name.`;
  const hint = `Use straight ones: " for a name, ' for a string.`;
  return word ? [warningAt(word, "pasted-character", message, hint)] : [];
}

/**
 * Liquibase's ways to run a changeset only sometimes. `onFail:HALT` only checks, and changes
 * nothing.
 */
const CONDITIONAL_CHANGESET =
  /^--\s*(?:changeset\s.*\s(?:context|contextFilter|contexts|labels):|preconditions\s.*on(?:Fail|Error):"?(?:MARK_RAN|CONTINUE))/im;

function findDoubts(file: SourceFile, rules: ScriptRules): Doubt[] {
  const doubts = (gather([], () => rules.guessUndoes(file)) ?? []).map(({ span, isLikely }) => {
    const message = "This looks like the start of an undo, so the rest of the file is not run.";
    const hint = "If it is one, write -- migrate:down here. If it is not, reword the comment.";
    return {
      warning: warningAt(span, "migration-skipped", message, hint),
      stopsMigrate: !isLikely,
    };
  });
  doubts.push(
    ...warnOfCurlyQuotes(file, rules).map((warning) => ({ warning, stopsMigrate: false })),
  );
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

export function createScriptReader(rules: ScriptRules): ScriptReader {
  const prepare: ScriptReader["prepare"] = (source, variables, include) => {
    const { text } = source;
    const templates = include
      ? ternEdits(text, variables, (path) => prepare(include(path), variables, undefined).text)
      : [];
    const others = [
      ...variableEdits(text, variables, rules),
      ...(rules.shellEdits?.(text, variables) ?? []),
      ...gooseEdits(text, variables),
      ...findOddSpaces(source, rules).map(({ start, end }) => ({ start, end, text: " " })),
      ...playEdits(text),
    ];
    const isOutside = ({ start }: Edit): boolean =>
      !templates.some((edit) => edit.start <= start && start < edit.end);
    return edited(source, [...templates, ...others.filter(isOutside)]);
  };
  return {
    nameInFiles: rules.nameInFiles,
    prepare,
    split: rules.split,
    findDoubts: (file) => findDoubts(file, rules),
    warnIfApplied: (file) => warnOfOddSpaces(file, rules),
  };
}
