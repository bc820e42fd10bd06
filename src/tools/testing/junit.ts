export interface ReportedCase {
  file: string;
  line: number;
  /** The query's name. */
  group: string;
  name: string;
  durationMs: number;
  /** A `failure` is a wrong result, and an `error` a case that could not be run. */
  fault?: { kind: "failure" | "error"; message: string; text: string };
}

/** XML 1.0 cannot hold these, even escaped. */
const NOT_XML = /[^\P{Cc}\n\t]|[\p{Cs}\uFFFE\uFFFF]/gu;

const escapeXml = (text: string): string => Bun.escapeHTML(text.replace(NOT_XML, "\uFFFD"));

const attributes = (values: Record<string, string | number>): string =>
  Object.entries(values)
    .map(([name, value]) => ` ${name}="${escapeXml(String(value))}"`)
    .join("");

const seconds = (milliseconds: number): string => (milliseconds / 1000).toFixed(3);

function totals(name: string, cases: ReportedCase[]): string {
  const count = (kind: string): number => cases.filter(({ fault }) => fault?.kind === kind).length;
  const time = seconds(cases.reduce((sum, { durationMs }) => sum + durationMs, 0));
  return attributes({
    name,
    tests: cases.length,
    failures: count("failure"),
    errors: count("error"),
    time,
  });
}

function caseLines({ file, line, group, name, durationMs, fault }: ReportedCase): string[] {
  const start = `    <testcase${attributes({ name, classname: group, file, line, time: seconds(durationMs) })}`;
  if (!fault) return [`${start}/>`];
  const { kind, message, text } = fault;
  return [
    `${start}>`,
    `      <${kind}${attributes({ message })}>${escapeXml(text)}</${kind}>`,
    "    </testcase>",
  ];
}

export function printJunit(cases: ReportedCase[]): string {
  const suites = [...Map.groupBy(cases, ({ file }) => file)].flatMap(([file, inFile]) => [
    `  <testsuite${totals(file, inFile)}>`,
    ...inFile.flatMap(caseLines),
    "  </testsuite>",
  ]);
  const head = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites${totals("squeal test", cases)}>`,
  ];
  return [...head, ...suites, "</testsuites>\n"].join("\n");
}
