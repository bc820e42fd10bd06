import { installPackages, PASSWORD } from "../frameworks/starter.ts";
import { connect, ownServer } from "../support/postgres.ts";
import { BINARY, Project } from "../support/project.ts";
import { compareInRounds, drive, printComparison } from "./load.ts";
import { launch } from "./stage.ts";

const SECONDS = Number(process.env.SECONDS_EACH ?? 2);

const HEADER_SCOPE = `import { Scope } from "@squeal/server";
export default class extends Scope {
  beforeExecute({ variables }, ctx) {
    variables.userId = ctx.get("x-user");
  }
}`;

/** The react template's list, behind its session scope and behind a scope that trusts a header. */
export default async function signIn() {
  const postgres = ownServer().start();
  const env = { DATABASE_URL: postgres.url };
  const project = new Project({ "dist/index.html": "", "header.js": HEADER_SCOPE });
  await project.run(["init", "--template", "react"]);
  await installPackages(project);
  await project.run(["migrate"], { env });
  const start = () => launch([BINARY, "serve"], { cwd: project.directory, env });
  const withSession = await start();
  const cache = "server/recentCallers.ts";
  project.write({ [cache]: project.read(cache).replace(/TRUST_MS = \d+/, "TRUST_MS = 0") });
  const withNoCache = await start();
  project.configure({ scopes: { default: ["./header.js"] } });
  const withHeader = await start();

  const response = await fetch(`${withSession.url}/api/auth/sign-up/email`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ name: "Otter", email: "otter@example.com", password: PASSWORD }),
  });
  const [cookie] = response.headers.get("set-cookie").split(";");
  const { user } = await response.json();
  await connect(postgres.url)`INSERT INTO note (owner, body) VALUES (${user.id}, 'Float')`;

  const { hash } = project.whitelist().find(({ name }) => name === "listNotes");
  const describe = ({ url, pid }, headers) => ({
    url: `${url}/q/${hash}`,
    headers,
    pid,
    directory: project.directory,
    seconds: SECONDS,
  });
  const contenders = [
    ["Session", describe(withSession, { cookie })],
    ["Header", describe(withHeader, { "x-user": user.id })],
    ["Session, checked each time", describe(withNoCache, { cookie })],
  ];
  for (const [label, request] of contenders) {
    const { data } = await (await fetch(request.url, request)).json();
    if (data?.length !== 1) throw new Error(`${label} did not read the row.`);
    await drive(request);
  }
  printComparison("Session", await compareInRounds("1 row", contenders));
}
