import { newDatabase } from "./postgres.ts";
import { Project } from "./project.ts";

/** A generated project on a real database that `squeal migrate` has set up. */
export async function migratedProject(files, server = {}) {
  const project = await Project.generated(files);
  const database = await newDatabase();
  project.configure({ server: { ...server, connectionString: database.url } });
  const { code, output } = await project.run(["migrate"]);
  if (code !== 0) throw new Error(output);
  return { project, ...database };
}

export const listJobs = async (project, ...args) =>
  JSON.parse((await project.run(["jobs", "list", ...args, "--format", "json"])).stdout);
