import { endOfLine } from "../language/tokens.ts";

// Many tools keep a change and its undo in one file, and tell them apart by comments.

/**
 * `-- migrate:up` (dbmate), `-- +goose Up`, `-- +migrate Up`, `-- rambler up`, `# --- !Ups` (Play).
 */
const toolMarker = (words: string): string =>
  String.raw`(?:--+[ \t]*(?:(?:migrate|squeal):[ \t]*|\w+:(?=\w+[ \t]*$)|\+[ \t]*\w+[ \t]+|rambler[ \t]+)(?:${words})\b|(?:#|--)[- \t]*!(?:${words})s\b)`;
const TOOL_UP = new RegExp(`^${toolMarker("up")}`, "i");
/** Also MyBatis's `-- //@UNDO`, tern's line, and the file names in an Atlas archive. */
const TOOL_DOWN = new RegExp(
  String.raw`^(?:${toolMarker("down")}|--\s*\/\/\s*@undo|-+ create above \/ drop below -+|-- down\.sql --)`,
  "i",
);
export const CHANGESET = /^--\s*changeset\s+\S/i;
const ANY_TOOL_UP = new RegExp(String.raw`^[ \t]*${toolMarker("up")}`, "im");
const ANY_TOOL = new RegExp(
  String.raw`^[ \t]*(?:${toolMarker("down")}|--\s*changeset\s+\S+:)`,
  "im",
);

/**
 * A heading, as words: `-- Down Migration` (node-pg-migrate), `-- ==== DOWN ====`, `-- @down`,
 * `-- 3 down`.
 */
const heading = (words: string): RegExp =>
  new RegExp(
    `^(?:\\d+ |(?:db |pg)?mig\\w* |begin |start |to |direction )?(?:${words})(?: migrations?\\b.*| script| section| sql| \\d+)?$`,
  );
const UP_HEADING = heading("up|ups|upgrade|forward");
const DOWN_HEADING = heading(
  "down|downs|downgrade|undo|rollback|roll back|revert|reverse|backward",
);
const UNDOES = /^(?:drop|delete|truncate|revoke|alter\b[^;]*\b(?:drop|rename))\b/i;
const COMMENT_LINE = /^[ \t]*((?:--|#|\/\*).*)$/gm;

const toPlainWords = (comment: string): string =>
  comment
    .slice(0, 200)
    .toLowerCase()
    .replace(/\(.*\)/, "")
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .trim();

const commentLines = (text: string, from = 0): { text: string; start: number }[] =>
  [...text.slice(from).matchAll(COMMENT_LINE)].map(({ 1: line = "", index }) => ({
    text: line,
    start: from + index,
  }));

const isUp = (comment: string): boolean =>
  TOOL_UP.test(comment) || UP_HEADING.test(toPlainWords(comment));

export const hasUpMarker = (text: string): boolean =>
  ANY_TOOL_UP.test(text) || /^\s*--[\s-]*up\s+migration/im.test(text);

/** Where a comment stands in its file. */
export interface Place {
  start: number;
  end: number;
  hasStatementsBefore: boolean;
  isInsideStatement: boolean;
}

/** Reads the comments of one file. */
export class Halves {
  private readonly text: string;
  /** With a tool's own markers in the file, other comments are only comments. */
  private readonly hasToolMarkers: boolean;
  private hasUp: boolean | undefined;

  constructor(text: string) {
    this.text = text;
    this.hasToolMarkers = ANY_TOOL.test(text);
  }

  /**
   * A heading such as `-- Rollback`, in a file with none for its first half, is a guess. It is
   * "likely" if a DROP or the like follows, and else "unsure".
   */
  roleOf(comment: string, place: Place): "up" | "down" | "likely" | "unsure" | undefined {
    if (TOOL_DOWN.test(comment)) return "down";
    if (TOOL_UP.test(comment) || CHANGESET.test(comment)) return "up";
    const words = this.hasToolMarkers ? "" : toPlainWords(comment);
    if (!DOWN_HEADING.test(words) || (place.isInsideStatement && !words.includes("migration")))
      return undefined;
    const { text } = this;
    const isAlone = text.slice(text.lastIndexOf("\n", place.start) + 1, place.start).trim() === "";
    this.hasUp ??= commentLines(text).some((line) => isUp(line.text));
    // A note on how to undo a file has its SQL in comments, and what comes after it is meant to
    // run.
    const rest = text.slice(place.end).replace(/^(?:\s|--[^\w\n]*$)+/m, "");
    const isNote = /^(--|\/\*)/.test(rest);
    const next = rest.replace(/--.*|\/\*[\s\S]*?\*\//g, "").replace(/^\s*(begin\s*;\s*)?/i, "");
    const undoes = UNDOES.test(next);
    // `-- Down migrations are not supported` is a sentence, and no heading.
    if (this.hasUp && isAlone && (undoes || !/ migrations? \w/.test(words))) return "down";
    const isSuggested = place.hasStatementsBefore
      ? undoes || (!isNote && isAlone)
      : undoes && !isNote;
    const isGuessed = isSuggested || (this.hasUp && isAlone);
    if (!isGuessed || next === "") return undefined;
    return undoes ? "likely" : "unsure";
  }

  /** Where a down half ends. It is never read as SQL, so a mistake in it does no harm. */
  endOfDown(from: number): number {
    const next = commentLines(this.text, endOfLine(this.text, from)).find(({ text }) =>
      this.hasToolMarkers ? TOOL_UP.test(text) : isUp(text),
    );
    return next?.start ?? this.text.length;
  }
}
