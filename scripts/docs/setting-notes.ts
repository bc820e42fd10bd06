/**
 * What the config reference adds to each setting's description, in Markdown. The descriptions in
 * src/config/settings.ts go into users' squeal.schema.json, so a change to one makes that file
 * stale in every project. A note can change freely.
 */
export const SETTING_NOTES: Record<string, string> = {
  jobs: "See [the options of a job](../guides/jobs.md#options).",
  routes:
    "Each is a file, or an object with `file` and any of `crossSite`, `bodyBytes` and `timeoutMs`. See [routes](../guides/routes.md#route-files).",
  routeErrors: "See [errors in another form](../guides/routes.md#errors-in-another-form).",
  $schema: "The JSON Schema that editors check this file with, usually `./squeal.schema.json`.",
  scopes: "See [scopes](../guides/scopes.md).",
  providedVariables: "See [provided variables](../guides/scopes.md#provided-variables).",
  schema: "They are read in order. See [schema files](schema-files.md).",
  schemaVariables: "See [variables](schema-files.md#variables).",
  seed: "See [developing](../guides/development.md).",
  queries:
    "Plain paths work too, and a pattern may match `.sql` files. Links are followed. Squeal " +
    "skips hidden folders, `node_modules`, folders with their own config, and what `.gitignore` " +
    "lists unless it is named here.",
  types: "A keyword that Squeal cannot enforce, such as `$ref`, is an error.",

  "server.connectionString":
    "For Postgres, Squeal [reads it as libpq does](../engines/postgres.md#connection-strings).",
  "server.port": "The port to listen on. `--port` beats `PORT`, which beats this setting.",
  "server.host": "`--host` beats `HOST`, which beats this setting.",
  "server.poolSize": "Each database server gets a pool of this size.",
  "server.origins":
    "Their calls may carry cookies. One label may have a [wildcard](http.md#origins).",
  "server.trustedProxies": "See [proxies](http.md#proxies).",
  "server.listenConnectionString": "See [PgBouncer](../engines/postgres.md#pgbouncer).",
  "server.replicas": "See [replicas](../engines/postgres.md#replicas).",
  "server.adminPort": "See [metrics](../guides/observability.md#metrics).",
  "server.shutdownDelayMs": "Set it above your load balancer's check interval.",

  "server.limits":
    "[Memory](../guides/deployment.md#memory) is also bounded for all callers together.",
  "server.limits.bodyBytes": "The default is 1 MiB. A larger body gets 413.",
  "server.limits.jsonDepth": "A deeper request gets 400.",
  "server.limits.resultBytes":
    "The default is 32 MiB, and a batch counts as one result. A larger result gets 413, and a " +
    "mutation rolls back.",
  "server.limits.statementMs":
    "A slower query gets 504. The limit bounds scopes too. A longer `@timeout` raises it for " +
    "that query.",
  "server.limits.connectionWaitMs": "The request then gets 503.",
  "server.limits.queue": "A request beyond the pool's size plus this number gets 503 at once.",
  "server.limits.subscriptions": "One more gets 503.",
  "server.limits.subscriptionsPerSocket": "One more gets 429.",
  "server.limits.shutdownMs": "Requests that still run are then cut off.",

  client: "See [TypeScript](../targets/typescript.md).",
  "client.hooks": 'The default is `"react"` if package.json has `@tanstack/react-query`.',
  "client.out": "See [where files go](../targets/typescript.md#where-files-go).",
  "client.case":
    'The default is `"preserve"`. See [camelCase](../targets/typescript-types.md#camelcase).',
  "client.columns": "See [your own types](../targets/typescript-types.md#your-own-types).",
  "client.tables": "The default is `false`.",
  "client.importExtension":
    '`".ts"` needs no [forwarding files](../targets/typescript.md#frameworks-and-runtimes).',
  "client.jsFiles": "By default, package.json decides.",
  "client.types": "They do not apply inside JSON. See [types](types.md#values-in-json).",

  "targets.python": "See [Python](../targets/python.md).",
  "targets.openapi": "See [OpenAPI](../targets/openapi.md).",

  jwt: "See [authentication](../guides/authentication.md).",
  "jwt.jwksUrl":
    "It takes the place of a secret. An unknown key id makes the server fetch the set again. A " +
    "removed key works for up to eleven minutes.",
  "jwt.cookie":
    "A header with a scheme that is not in `jwt.schemes`, such as `Basic`, counts as none.",
  "jwt.provide": "A variable is null when there is no token, or the token lacks the claim.",
  "jwt.roles": "See [row-level security](../guides/authentication.md#row-level-security).",
  "jwt.clockToleranceSeconds": "How far the issuer's clock may differ from the server's.",

  audit: "See [guards](../guides/audit.md#guards).",
  log: "See [logs](../guides/observability.md#logs).",
  "log.level": "`error` logs only the server's own failures.",
  tracing: "See [traces](../guides/observability.md#traces).",
  "tracing.serviceName": "It names the service in each span.",
  "rateLimit.store": "Without it, or while it is down, each server counts alone.",
};
