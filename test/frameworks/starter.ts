import { expect } from "bun:test";
import { chmodSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { atEnd } from "../support/cleanup.ts";
import { program } from "../support/programs.ts";
import { Project, Running } from "../support/project.ts";
import { copyPackages, toolEnvironment } from "./app.ts";

export const PASSWORD = "a flat grey stone";

/** Does what `npm install` would, from the packages that the tests have installed once. */
export async function installPackages(project, folder = ".") {
  const { dependencies, devDependencies } = JSON.parse(project.read(join(folder, "package.json")));
  const { "squeal-tools": tools, ...wanted } = { ...dependencies, ...devDependencies };
  const installed = await Bun.file(join(program("frameworks"), "../package.json")).json();
  expect(installed.dependencies).toMatchObject(wanted);
  await copyPackages(project, join(folder, "node_modules"));

  const toolsFolder = join(folder, tools.replace("file:", ""));
  const { bin } = JSON.parse(project.read(join(toolsFolder, "package.json")));
  const command = project.path(join(toolsFolder, bin.squeal));
  chmodSync(command, 0o755);
  symlinkSync(command, project.path(join(folder, "node_modules/.bin/squeal")));
}

export async function startFromTemplate(template) {
  const project = new Project();
  expect(await project.run(["init", "--template", template])).toMatchObject({
    code: 0,
    stderr: "",
  });
  await installPackages(project);
  return project;
}

/** Starts a command in a process group of its own, since npm passes on no signal to end it. */
export function startGroup(command, options) {
  const running = new Running(command, { ...options, detached: true });
  const end = () => {
    try {
      process.kill(-running.process.pid, "SIGKILL");
    } catch {
      // It has ended already.
    }
  };
  atEnd(end);
  return Object.assign(running, { end });
}

export const startTool = (project, command, extra = {}) =>
  startGroup(command, { cwd: project.directory, env: toolEnvironment(project, extra) });

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export async function signUp(page, name) {
  await press(page, "Create an account");
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Email").fill(`${name.toLowerCase()}@example.com`);
  await page.getByLabel("Password").fill(PASSWORD);
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "Your notes" }).waitFor();
}

export async function addNote(page, body, photo = undefined) {
  await page.getByLabel("Note", { exact: true }).fill(body);
  const file = photo && { name: "photo.png", mimeType: "image/png", buffer: Buffer.from(photo) };
  if (file) await page.getByLabel("Photo").setInputFiles(file);
  await press(page, "Add note");
  await page.getByRole("listitem").getByText(body).waitFor();
}
