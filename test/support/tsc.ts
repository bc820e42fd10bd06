import { ROOT } from "./project.ts";

/** What the type checker says of a project, with every check on. */
export async function strictTsc(project, options = {}) {
  const strict = [
    "strict",
    "noUncheckedIndexedAccess",
    "exactOptionalPropertyTypes",
    "noUnusedLocals",
    "noUnusedParameters",
    "noImplicitOverride",
    "noPropertyAccessFromIndexSignature",
    "verbatimModuleSyntax",
    "erasableSyntaxOnly",
    "noEmit",
    "skipLibCheck",
  ];
  const compilerOptions = {
    ...Object.fromEntries(strict.map((flag) => [flag, true])),
    module: "nodenext",
    target: "es2022",
    types: [],
    ...options,
  };
  project.linkPackages().write({ "tsconfig.json": { compilerOptions } });
  const { output, code } = await project.exec([`${ROOT}/node_modules/.bin/tsc`]);
  return code === 0 ? output : `Failed: ${output}`;
}
