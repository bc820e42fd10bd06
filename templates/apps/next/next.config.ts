import { withSqueal } from "./tools/squeal/next.mjs";

// The pages are exported as files, which Squeal serves. So there is one process to deploy.
export default withSqueal({ output: "export" });
