// Builds the binary, gathers the programs that tests need, and runs bun test with any arguments
// given.
import { build, ROOT } from "./compile.ts";
import { PROGRAMS } from "./programs.ts";

const found = Object.entries(PROGRAMS).map(([name, find]) => [name, find()] as const);
const missing = found.flatMap(([name, path]) => (path ? [] : [name]));
await build();

const report = `${ROOT}/dist/junit.xml`;
// Each file starts servers of its own, so more than two at once would only crowd each other.
const options = [
  "--parallel=2",
  "--timeout",
  "120000",
  "--reporter=junit",
  `--reporter-outfile=${report}`,
];
const tests = Bun.spawn([process.execPath, "test", ...options, ...process.argv.slice(2)], {
  cwd: ROOT,
  env: { ...process.env, SQUEAL_TEST_PROGRAMS: JSON.stringify(Object.fromEntries(found)) },
  stdio: ["ignore", "inherit", "inherit"],
});
const exitCode = await tests.exited;

const totals = /<testsuites [^>]*>/.exec(await Bun.file(report).text())?.[0] ?? "";
const [all = 0, failed = 0, skipped = 0] = ["tests", "failures", "skipped"].map((name) =>
  Number(new RegExp(` ${name}="(\\d+)"`).exec(totals)?.[1]),
);
if (missing.length > 0) {
  console.log(
    `The suites marked as skipped above need: ${missing.join(", ")}. Install those, or micromamba, which fetches most.`,
  );
}
console.log(`${all - failed - skipped} passed, ${failed} failed, ${skipped} skipped`);
process.exit(exitCode !== 0 || (missing.length > 0 && process.env.CI === "true") ? 1 : 0);
