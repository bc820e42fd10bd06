import { readFileSync, writeFileSync } from "node:fs";
import { fromDebian } from "../../scripts/programs.ts";

const wrk = fromDebian(() => Bun.which("wrk") ?? undefined, "wrk");
const TICKS_PER_SECOND = 100;

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

export const memoryOf = (pid, field = "VmRSS") =>
  Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) /
  1024;

function cpuSecondsOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Drives one loopback URL with wrk, and measures the process behind it. */
export async function drive({
  url,
  body,
  headers = {},
  pid,
  directory,
  seconds,
  connections = 32,
}) {
  if (!wrk) throw new Error("The benchmarks need wrk.");
  const lua = `${directory}/request.lua`;
  const headerLines = Object.entries({ "content-type": "application/json", ...headers }).map(
    ([name, value]) => `wrk.headers["${name}"] = "${value}"`,
  );
  writeFileSync(
    lua,
    `${body === undefined ? "" : `wrk.method = "POST"\nwrk.body = [==[${body}]==]`}\n${headerLines.join("\n")}
    function done(summary, latency)
      io.write(string.format('RESULT %d %d %d %d\\n', summary.requests, summary.duration, summary.errors.status, latency:percentile(99)))
    end`,
  );
  const cpuBefore = cpuSecondsOf(pid);
  const output =
    await Bun.$`${wrk} -t1 -c${connections} -d${seconds}s --timeout 30s -s ${lua} ${url}`.text();
  const [requests, microseconds, refused, p99] = /RESULT (.*)/
    .exec(output)[1]
    .split(" ")
    .map(Number);
  return {
    rate: (requests / microseconds) * 1e6,
    refused,
    requests,
    p99: p99 / 1000,
    cpu: ((cpuSecondsOf(pid) - cpuBefore) / requests) * 1e6,
    memory: memoryOf(pid),
  };
}

export function printTable(header, rows) {
  console.log(
    [header, header.map(() => "---"), ...rows]
      .map((cells) => `| ${cells.join(" | ")} |`)
      .join("\n"),
    "\n",
  );
}

/** Drives each `[label, request]` in alternating rounds, and gives rows for `printComparison`. */
export async function compareInRounds(work, requests) {
  const contenders = requests.map(([label, request]) => ({ label, request, rounds: [] }));
  for (let round = 0; round < Number(process.env.ROUNDS ?? 5); round++) {
    for (const { request, rounds } of round % 2 ? contenders.toReversed() : contenders)
      rounds.push(await drive(request));
  }
  return contenders.map(({ label, rounds }) => {
    if (rounds.some(({ refused }) => refused > 0)) throw new Error(`${label} refused requests.`);
    const of = (figure) => Math.round(median(rounds.map((round) => round[figure])));
    const ratios = rounds.map(({ rate }, round) => contenders[0].rounds[round].rate / rate);
    return [work, label, of("rate"), of("memory"), of("cpu"), median(ratios).toFixed(2)];
  });
}

export const printComparison = (first, rows) =>
  printTable(["Work", "Server", "Requests/s", "MB", "CPU µs", `${first} ÷ this`], rows);
