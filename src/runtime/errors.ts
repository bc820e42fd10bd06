import { SquealError } from "../../templates/squeal.client.ts";
import type { Fault } from "../shapes/validator.ts";

export function refuseVariables(name: string, details: Fault[]): never {
  const message = `${name}${details[0]?.path}: ${details[0]?.message}`;
  throw new SquealError({ code: "INVALID_VARIABLES", message, details }, 400);
}

export const invalidResult = (message: string): SquealError =>
  new SquealError({ code: "INVALID_RESULT", message });

export function unexpectedCount(
  name: string,
  what: string,
  cause?: unknown,
  status = 409,
): SquealError {
  const body = { code: "UNEXPECTED_ROW_COUNT", message: `${name}: ${what}` } as const;
  return Object.assign(new SquealError(body, status), { cause });
}
