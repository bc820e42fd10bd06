import { Scope } from "@squeal/server";

export default class extends Scope {
  beforeExecute({ variables }, ctx) {
    variables.userId = Number(ctx.get("x-user") || 1);
  }
}
