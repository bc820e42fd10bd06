/** pg-boss's tables have a schema of their own, which is no part of the project's. */
export const JOB_SCHEMA = "squeal_jobs";
