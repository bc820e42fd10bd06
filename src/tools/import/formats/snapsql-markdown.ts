import { warningAt } from "../../../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../../../base/source-file.ts";
import { type Draft, refuse } from "../draft.ts";
import { readSnapTemplate, readYaml, type Settings } from "./snapsql.ts";

interface Section {
  heading: Span;
  title: string;
  level: number;
  /** Up to the next heading. */
  text: string;
  /** The inside of its first fenced block. */
  code?: Span;
}

const FRONT_MATTER = /^---[ \t]*\n(.*?)\n---[ \t]*(?:\n|$)/s;
const FENCE_OR_HEADING =
  /^( {0,3}(`{3,}|~{3,})[^\n]*\n)(.*?)^ {0,3}\2[`~]*[ \t]*$|^(#{1,6})[ \t]+([^\n]*)/gms;
/** A line such as "- id (int): the user". */
const LISTED_PARAMETER =
  /^\s*[-*]\s+`?([\w.]+)`?\s*(?:\(([^)]+)\)|:\s*`?([\w[\]]+)`?)[ \t]*[:-]?[ \t]*(.*)$/gm;

function splitSections(source: SourceFile): Section[] {
  const sections: Section[] = [];
  const start = FRONT_MATTER.exec(source.text)?.[0].length ?? 0;
  for (const match of source.text.slice(start).matchAll(FENCE_OR_HEADING)) {
    const [whole, opening = "", , code = "", marks, title = ""] = match;
    const [last, offset] = [sections.at(-1), start + match.index];
    if (last && !marks) last.code ??= spanAt(source, offset + opening.length, code.length);
    if (!marks) continue;
    if (last) last.text = source.text.slice(last.heading.end, offset);
    const heading = spanAt(source, offset, whole.length);
    sections.push({
      heading,
      title: title.trim(),
      level: marks.length,
      text: source.text.slice(heading.end),
    });
  }
  return sections;
}

const isSql = ({ title }: Section): boolean => /^sql$/i.test(title);
const isParameters = ({ title }: Section): boolean => /^param(eter)?s?$/i.test(title);
const isProse = ({ title }: Section): boolean => /^(description|overview)$/i.test(title);

export const hasSqlSection = (source: SourceFile): boolean => splitSections(source).some(isSql);

function readParameters({ code, text }: Section): Settings {
  if (code) return readYaml(code.source.text.slice(code.start, code.end), code);
  const lines = [...text.matchAll(LISTED_PARAMETER)];
  return Object.fromEntries(
    lines.map(([, name, bracketed, plain, description]) => [
      name,
      { type: bracketed ?? plain, description },
    ]),
  );
}

export function readSnapMarkdown(draft: Draft, source: SourceFile): void {
  const sections = splitSections(source);
  const [sql, second] = sections.filter(isSql) as [Section, Section?];
  if (second)
    refuse(
      second.heading,
      "This page has a second SQL section.",
      "Give each query a page of its own.",
    );
  if (!sql.code)
    refuse(sql.heading, "This section has no code block.", "Put the SQL in a fenced block.");
  const title = sections.find((section) => section.level === 1 && section !== sql);
  const parameters = sections.find(
    (section) => isParameters(section) && section.level <= sql.level,
  );
  const front = readYaml(FRONT_MATTER.exec(source.text)?.[1] ?? "", draft.span);
  const prose = [
    title?.title,
    front.description,
    title?.text,
    ...sections.filter(isProse).map(({ text }) => text),
  ];
  const description = prose
    .flatMap((text) => (typeof text === "string" && text.trim()) || [])
    .join("\n\n");
  readSnapTemplate(draft, sql.code, {
    ...front,
    description,
    parameters: parameters ? readParameters(parameters) : front.parameters,
  });
  for (const section of sections) {
    if (section.level > sql.level || [title, sql, parameters].includes(section) || isProse(section))
      continue;
    const message = `The section "${section.title}" is not imported.`;
    draft.notes.push(
      warningAt(section.heading, "import-skipped", message, "It stays in this page."),
    );
  }
}
