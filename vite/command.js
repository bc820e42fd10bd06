// @ts-check
import { execFile, spawn } from "node:child_process";
import { prepareBinary } from "../scripts/binary.mjs";

/**
 * @typedef {object} Layout What `squeal __layout` prints.
 * @property {string} root The config's folder.
 * @property {string} clientRoot Where generated TypeScript goes.
 * @property {string} [consoleUrl] Set if `squeal dev` is running for the project.
 */

/** Runs the binary for one project. */
export class Command {
  /**
   * @param {import("./index.d.ts").SquealOptions} options
   * @param {string} viteRoot
   */
  constructor(options, viteRoot) {
    this.options = options;
    this.viteRoot = viteRoot;
  }

  /** @param {string[]} words */
  #describe(words) {
    const { binary = prepareBinary(), config } = this.options;
    // PORT is meant for the server that browsers see, which is Vite or Next.js.
    const env = { ...process.env, PORT: undefined };
    const args = config === undefined ? words : [...words, "--config", config];
    return { binary, args, settings: { cwd: this.viteRoot, env } };
  }

  /** @param {string[]} words */
  start(words) {
    const { binary, args, settings } = this.#describe(words);
    return spawn(binary, args, settings);
  }

  /**
   * Rejects with what the command printed, if it fails.
   * @param {string[]} words
   * @returns {Promise<{ stdout: string, stderr: string }>}
   */
  run(words) {
    const { binary, args, settings } = this.#describe(words);
    return new Promise((resolve, reject) => {
      execFile(binary, args, { ...settings, maxBuffer: Infinity }, (error, stdout, stderr) => {
        if (error) reject(createFailure(stderr.trim() || error.message));
        else resolve({ stdout, stderr });
      });
    });
  }

  /** @returns {Promise<Layout>} */
  async readLayout() {
    return JSON.parse((await this.run(["__layout"])).stdout);
  }
}

/**
 * An error in the user's project. The plugin's own stack would only hide the message.
 * @param {string} message
 */
export const createFailure = (message) =>
  Object.assign(new Error(message), { stack: `Error: ${message}` });
