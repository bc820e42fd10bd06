import { beforeAll, expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { launchBrowser } from "../support/browser.ts";
import { describeWith } from "../support/programs.ts";
import { until } from "../support/project.ts";
import { PNG } from "../support/uploads.ts";
import { tool } from "./app.ts";
import { addNote, press, signUp, startFromTemplate, startTool } from "./starter.ts";

/** Two tabs of one browser share a live list, and the next user sees none of it. */
async function useApp(url, name) {
  const browser = await launchBrowser();
  const context = await browser.newContext();
  const [page, other] = [await context.newPage(), await context.newPage()];
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  await page.goto(url);
  await signUp(page, name);
  await other.goto(url);
  await other.getByText("No notes yet").waitFor();
  await addNote(page, "Find a flat stone", PNG);
  const photo = other.getByRole("img", { name: "Find a flat stone" });
  await until(() => photo.evaluate((image) => image.naturalHeight === 3));

  await press(page, "Sign out");
  await other.getByRole("heading", { name: "Welcome back" }).waitFor();
  await signUp(page, `${name}2`);
  await page.getByText("No notes yet").waitFor();
  expect(faults).toEqual([]);
  await browser.close();
}

// The binary is not on these tests' PATH, so each command has to find it.
for (const template of ["react", "next"]) {
  describeWith(
    "frameworks",
    "node",
    "chromium",
  )(`init --template ${template}`, () => {
    let project: unknown;
    beforeAll(async () => {
      project = await startFromTemplate(template);
    });

    test("passes its own tests and the audit", async () => {
      const output = await tool(project, ["npm", "test"]);
      expect(output).toContain("7 passed, 0 failed");
      expect(output).toContain("4 queries audited");
      expect(output).not.toMatch(/warning/i);
    });

    test("runs with one command", async () => {
      const port = freePort();
      const dev = startTool(project, ["npm", "run", "dev", "--", "--port", String(port)]);
      const url = `http://localhost:${port}`;
      await until(() => fetch(url).catch(() => undefined), "the dev server", 100_000);
      await useApp(url, "Otter");

      // With no mail server, the link is printed, and leads to the page's own port.
      await fetch(`${url}/api/auth/request-password-reset`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ email: "otter@example.com" }),
      });
      await dev.waitFor(new RegExp(`${url}/\\?token=\\w+`));
      dev.end();
    });

    // The tutorial's test does this for react.
    if (template === "react") return;
    test("builds a folder that Squeal serves alone", async () => {
      expect(await tool(project, ["npm", "run", "build"])).not.toMatch(/warning/i);
      const config = JSON.parse(project.read("deploy/squeal.config.json"));
      const server = { ...config.server, connectionString: undefined };
      project.write({ "deploy/squeal.config.json": { ...config, server } });
      const env = { BETTER_AUTH_SECRET: crypto.randomUUID() + crypto.randomUUID() };
      await useApp((await project.serve({ args: ["--config", "deploy"], env })).url, "Heron");
    }, 600_000);
  });
}
