import { expect, test } from "bun:test";
import { cpSync, existsSync } from "node:fs";
import { describeWith } from "../support/programs.ts";
import { Project, ROOT } from "../support/project.ts";

/** npm's own variables would make a nested npm act on the checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name),
  ),
);

describeWith("git")("the npm package", () => {
  test.each(["a tarball", "a git URL"])(
    "from %s gives a working npx squeal",
    async (kind) => {
      const source = new Project();
      const tracked = (
        await source.exec(["git", "-C", ROOT, "ls-files", "-co", "--exclude-standard"])
      ).stdout
        .trim()
        .split("\n");
      for (const name of tracked.filter((one) => existsSync(`${ROOT}/${one}`)))
        cpSync(`${ROOT}/${name}`, source.path(name));
      await source.exec([
        "sh",
        "-c",
        "git init && git add -A && git -c user.name=Test -c user.email=test@example.test commit -m Package",
      ]);
      const tarball = async () =>
        source.path((await source.exec(["npm", "pack", "--silent"], { env })).stdout.trim());
      const specifier = kind === "a git URL" ? `git+file://${source.directory}` : await tarball();

      const app = new Project({ "package.json": {} });
      const scripts = kind === "a tarball" ? ["--ignore-scripts"] : [];
      expect(
        await app.exec(["npm", "install", "--prefer-offline", ...scripts, specifier], { env }),
      ).toMatchObject({
        code: 0,
      });
      expect(await app.exec(["npx", "--no", "squeal", "init"], { env })).toMatchObject({ code: 0 });
      expect(
        JSON.parse(
          (await app.exec(["npx", "--no", "--", "squeal", "check", "--format", "json"], { env }))
            .stdout,
        ),
      ).toEqual({ status: "ok", diagnostics: [] });
      expect((await app.exec(["npx", "--no", "squeal", "nonsense"], { env })).code).toBe(2);
    },
    300_000,
  );
});
