import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { atEnd } from "./cleanup.ts";

export const ROOT = join(import.meta.dir, "..", "..");
export const BINARY = join(ROOT, "dist", "squeal");

export const fixture = (name) => readFileSync(join(ROOT, "fixtures", name), "utf8");

/** Polls until `check` gives something truthy. The limit only turns a hang into a failure. */
export async function until(check, what = check.toString(), limitMs = 30_000) {
  for (const end = Date.now() + limitMs; Date.now() < end; await Bun.sleep(15)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** A long-running process whose output can be read while it runs. */
export class Running {
  output = "";

  constructor(command, options) {
    this.process = Bun.spawn(command, { ...options, stdout: "pipe", stderr: "pipe" });
    this.drained = Promise.all(
      [this.process.stdout, this.process.stderr].map(async (stream) => {
        for await (const text of stream.pipeThrough(new TextDecoderStream())) this.output += text;
      }),
    );
    atEnd(() => this.stop("SIGKILL"));
  }

  async waitFor(pattern) {
    await until(
      () => pattern.test(this.output) || this.process.exitCode !== null,
      pattern,
      100_000,
    );
    if (!pattern.test(this.output)) await this.drained;
    const match = pattern.exec(this.output);
    if (!match) throw new Error(`It exited before printing ${pattern}:\n${this.output}`);
    return match;
  }

  stop(signal = "SIGTERM") {
    this.process.kill(signal);
    return this.process.exited;
  }
}

export class Server extends Running {
  hashOf(name) {
    const entry = this.project.whitelist().find((one) => one.name === name);
    if (!entry) throw new Error(`No query is named ${name}`);
    return entry.hash;
  }

  async send(path, init) {
    const response = await fetch(this.url + path, init);
    const text = await response.text();
    const body =
      text && response.headers.get("content-type")?.startsWith("application/json")
        ? JSON.parse(text)
        : {};
    return { ...body, status: response.status, headers: response.headers, text };
  }

  post(path, body, { headers, ...init } = {}) {
    const text = typeof body === "string" ? body : JSON.stringify(body);
    return this.send(path, {
      method: "POST",
      body: text,
      headers: { "content-type": "application/json", ...headers },
      ...init,
    });
  }

  call(name, variables = {}, init = {}) {
    return this.post(`/q/${this.hashOf(name)}`, { variables }, init);
  }

  /** The `data` of a call that must succeed. */
  async data(name, variables, init) {
    const answer = await this.call(name, variables, init);
    if (answer.status === 200) return answer.data;
    throw new Error(
      `${name} gave ${answer.text}\n${JSON.stringify(await this.logOf(answer.error.requestId))}`,
    );
  }

  /** The status and error code, as in "403 FORBIDDEN". */
  async outcome(name, variables, init) {
    const { status, error } = await this.call(name, variables, init);
    return `${status} ${error?.code ?? "OK"}`;
  }

  /** For `squeal dev`: writes files, and gives what it printed in taking them in. */
  async save(files, outcome = /ready\.|last good state\.\n/) {
    this.output = "";
    this.project.write(files);
    await this.waitFor(outcome);
    this.project.forgetWhitelist();
    return this.output;
  }

  async logOf(requestId) {
    return JSON.parse((await this.waitFor(new RegExp(`^.*${requestId}.*$`, "m")))[0]);
  }

  /** Resident memory in megabytes: now, or with "VmHWM", at its peak. */
  memory(field = "VmRSS") {
    return (
      Number(
        new RegExp(`${field}:\\s*(\\d+)`).exec(
          readFileSync(`/proc/${this.process.pid}/status`, "utf8"),
        )[1],
      ) / 1024
    );
  }
}

/**
 * A folder outside the checkout, in which the compiled binary runs with no Bun or Node on its PATH.
 */
export class Project {
  directory = realpathSync(mkdtempSync(join(tmpdir(), "squeal-test-")));
  #whitelist;

  constructor(files = {}) {
    this.write(files);
    atEnd(() => rmSync(this.directory, { recursive: true, force: true }));
  }

  static async generated(files) {
    return new Project(files).generate();
  }

  static copyOf(name) {
    const project = new Project();
    cpSync(join(ROOT, "fixtures", name), project.directory, {
      recursive: true,
      filter: (path) => !path.endsWith("/.squeal"),
    });
    return project;
  }

  path(name) {
    return join(this.directory, name);
  }

  write(files) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(name)), { recursive: true });
      writeFileSync(
        this.path(name),
        typeof content === "string" || content instanceof Uint8Array
          ? content
          : JSON.stringify(content, null, 2),
      );
    }
    return this;
  }

  configure(changes) {
    const config = this.has("squeal.config.json")
      ? JSON.parse(this.read("squeal.config.json"))
      : {};
    return this.write({ "squeal.config.json": { ...config, ...changes } });
  }

  read(name) {
    return readFileSync(this.path(name), "utf8");
  }

  has(name) {
    return existsSync(this.path(name));
  }

  remove(name) {
    rmSync(this.path(name), { recursive: true });
  }

  whitelist() {
    this.#whitelist ??= JSON.parse(this.read("squeal.whitelist"));
    return this.#whitelist;
  }

  forgetWhitelist() {
    this.#whitelist = undefined;
  }

  /** Lets generated code find TypeBox and React. */
  linkPackages() {
    if (!this.has("node_modules"))
      symlinkSync(join(ROOT, "node_modules"), this.path("node_modules"));
    return this;
  }

  import(name) {
    return import(this.linkPackages().path(name));
  }

  async exec(command, { env = process.env, cwd = ".", stdin } = {}) {
    const child = Bun.spawn(command, {
      cwd: this.path(cwd),
      env,
      stdin,
      stdout: "pipe",
      stderr: "pipe",
    });
    const [stdout, stderr, code] = await Promise.all([
      child.stdout.text(),
      child.stderr.text(),
      child.exited,
    ]);
    this.forgetWhitelist();
    return { code, stdout, stderr, output: stdout + stderr };
  }

  run(args, { env = {}, ...options } = {}) {
    return this.exec([BINARY, ...args], { ...options, env: { PATH: "/nowhere", ...env } });
  }

  async generate(...args) {
    const { code, output } = await this.run(["generate", ...args]);
    if (code !== 0) throw new Error(output);
    return this;
  }

  async diagnostics(...args) {
    return JSON.parse((await this.run(["check", "--format", "json", ...args])).stdout).diagnostics;
  }

  start(args, env = {}) {
    const running = new Server([BINARY, ...args], {
      cwd: this.directory,
      env: { PATH: "/nowhere", ...env },
    });
    return Object.assign(running, { project: this });
  }

  async serve({ env = {}, args = [], port = 0, command = "serve" } = {}) {
    const server = this.start([command, "--port", String(port), ...args], env);
    server.url = (await server.waitFor(/Serving .* at (http:\/\/[^"\s]+)/))[1];
    return server;
  }

  /** Serves on a real server, or with no URL, on embedded Postgres. */
  serveOn(connectionString, server = {}, options = {}) {
    return this.configure({ server: { ...server, connectionString } }).serve(options);
  }
}
