import { expect, test } from "bun:test";
import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { freePort } from "../../scripts/free-port.ts";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { readPage } from "../support/manual.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { BINARY, Project } from "../support/project.ts";
import { installPackages, press, signUp, startGroup } from "./starter.ts";

/** A reader's terminal. It runs the tutorial's lines one by one, with the binary on its PATH. */
class Terminal {
  project = new Project();
  folder = ".";
  /** What each server printed as its address. */
  urls = {};
  env = {
    PATH: [BINARY, program("node"), program("openssl"), "/bin/sh"].map(dirname).join(":"),
    HOME: new Project().directory,
    NO_COLOR: "1",
  };

  async type(line) {
    const command = ["sh", "-c", line];
    const start = () => startGroup(command, { cwd: this.project.path(this.folder), env: this.env });
    if (line === "cd deploy") this.moveBuild();
    else if (line.startsWith("cd ")) this.folder = join(this.folder, line.slice(3));
    else if (line === "npm install") await installPackages(this.project, this.folder);
    else if (line === "npm run dev") this.urls.dev = (await start().waitFor(/Local: +(\S+)/))[1];
    else if (line.startsWith("squeal serve")) await start().waitFor(/Serving /);
    else {
      const result = await this.project.exec(command, { cwd: this.folder, env: this.env });
      expect([line, result]).toMatchObject([
        line,
        { code: 0, output: expect.not.stringMatching(/warning/i) },
      ]);
    }
  }

  /** A server has the build alone, with no node_modules or .env above it. */
  moveBuild() {
    const server = new Project();
    cpSync(this.project.path(join(this.folder, "deploy")), server.directory, { recursive: true });
    [this.project, this.folder] = [server, "."];
  }
}

describeWith(
  "frameworks",
  "node",
  "chromium",
  "openssl",
  POSTGRES,
)("the tutorial", () => {
  test("leads from an empty folder to a signed-in row on a deployed server", async () => {
    const [database, port] = [await newDatabase(), freePort()];
    const url = `http://localhost:${port}`;
    const text = readPage("docs/start/tutorial.md")
      .replace("postgres://localhost/notes", database.url)
      .replace(
        "echo BETTER_AUTH_URL=http://localhost:3773",
        `echo PORT=${port} >> .env\necho BETTER_AUTH_URL=${url}`,
      );
    const terminal = new Terminal();
    const blocks = text.matchAll(/^```(\w+)(?: file="(.*)")?\n([\s\S]*?)^```/gm);
    for (const [, language, file, code] of blocks) {
      if (file) terminal.project.write({ [join(terminal.folder, file)]: code });
      else if (language === "sh")
        for (const line of code.trim().split("\n")) await terminal.type(line.replace(/ +#.*/, ""));
    }

    const browser = await launchBrowser();
    for (const address of [terminal.urls.dev, url]) {
      const page = await browser.newPage();
      await page.goto(address);
      await signUp(page, "Otter");
      await page.getByLabel("Task").fill("Build a holt");
      await press(page, "Add task");
      await page.getByRole("checkbox", { name: "Build a holt" }).click();
      await page.getByRole("checkbox", { name: "Build a holt", checked: true }).waitFor();
      await keepPicture(page, "tutorial");

      // With no answer to the next user's read, only the cache could fill the list.
      await press(page, "Sign out");
      await page.route("**/q/*", (route) => route.abort());
      await signUp(page, "Heron");
      expect(await page.getByRole("checkbox").count()).toBe(0);
    }
    const rows = await database.sql`
      SELECT email, title, done FROM task JOIN "user" ON "user".id = task.owner`;
    expect([...rows]).toEqual([{ email: "otter@example.com", title: "Build a holt", done: true }]);
  }, 300_000);
});
