import type { ConsoleActions } from "../console-actions.ts";

type Body<Name extends keyof ConsoleActions> = Parameters<ConsoleActions[Name]>[0];
type Answer<Name extends keyof ConsoleActions> = Awaited<ReturnType<ConsoleActions[Name]>>;

/** Asks `squeal dev` to do something. What it throws has a message to show. */
export async function ask<Name extends keyof ConsoleActions>(
  name: Name,
  body: Body<Name>,
): Promise<Answer<Name>> {
  const init = { method: "POST", headers: { "content-type": "application/json" } };
  const response = await fetch(`/console/${name}`, { ...init, body: JSON.stringify(body) }).catch(
    () => Promise.reject(new Error("squeal dev has stopped, or is restarting.")),
  );
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
