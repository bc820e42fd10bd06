import { selectBytes } from "../../server/http/ranges.ts";
import type { Target } from "../../server/http/router.ts";
import { type Asset, Assets, type Variant } from "./assets.ts";
import { chooseEncoding } from "./compression.ts";
import { isPublicPath } from "./public-paths.ts";

const INDEX = "index.html";
/** An ordinary URL, which needs no decoding and can name nothing private. */
const PLAIN_PATH = /^(\/[\w@-]+)*\/([\w@-]+\.(?!whitelist|lock)\w+)?$/i;
/** A name that a file system might read as more than one step, or as another name. */
const UNSAFE_NAME = process.platform === "win32" ? /[/\\\0:]|[. ]$/ : /[/\\\0]/;
/** A missing file of these kinds is never a page. Other dots are, as in `/users/ada.lovelace`. */
const ASSET_EXTENSION =
  /\.([cm]?[jt]sx?|css|map|json|wasm|webmanifest|xml|txt|csv|pdf|zip|gz|ico|svg|png|jpe?g|gif|webp|avif|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav)$/i;

/** The decoded steps of a URL's path. Undefined if it is malformed, or names something private. */
function splitPath(path: string): string[] | undefined {
  try {
    const names = path.slice(1).split("/").map(decodeURIComponent);
    return isPublicPath(names.flatMap((name) => name.split(/[/\\]/))) ? names : undefined;
  } catch {
    return undefined;
  }
}

/** The path below the folder that a URL's path stands for. */
function toFilePath(urlPath: string): string | undefined {
  if (PLAIN_PATH.test(urlPath)) return urlPath;
  const names = splitPath(urlPath);
  if (!names || names.slice(0, -1).includes("")) return undefined;
  return names.some((name) => UNSAFE_NAME.test(name)) ? undefined : `/${names.join("/")}`;
}

function asksForPage({ headers }: Request, urlPath: string): boolean {
  const path = splitPath(urlPath)?.join("/");
  if (path === undefined || path.startsWith(".") || ASSET_EXTENSION.test(path)) return false;
  return /\btext\/html\b(?!;\s*q=0(\.0*)?\s*(,|$))/i.test(headers.get("accept") ?? "");
}

function respond(request: Request, variant: Variant): Response {
  const selection = selectBytes(request, variant);
  const { status } = selection;
  if (status === 200) return new Response(variant.body, { headers: variant.headers });
  const headers = new Headers(variant.headers);
  if ("contentRange" in selection) headers.set("content-range", selection.contentRange);
  if (status === 206)
    return new Response(variant.body.slice(selection.start, selection.end), { status, headers });
  headers.delete("content-encoding");
  if (status !== 304) headers.set("cache-control", "no-store");
  return new Response(null, { status, headers });
}

/** Answers GET and HEAD from one folder. */
export class Site {
  private readonly assets: Assets;

  constructor(folder: string) {
    this.assets = new Assets(folder);
  }

  /** Undefined if there is no such file or page. */
  answer(request: Request, target: Target): Response | Promise<Response> | undefined {
    const path = toFilePath(target.path);
    const own = path === undefined ? undefined : this.answerPath(request, path, target);
    if (own || !asksForPage(request, target.path)) return own;
    return this.answerFile(request, `/${INDEX}`);
  }

  private answerPath(
    request: Request,
    path: string,
    target: Target,
  ): Response | Promise<Response> | undefined {
    if (path.endsWith("/")) return this.answerFile(request, path + INDEX);
    const file = this.answerFile(request, path) ?? this.answerFile(request, `${path}.html`);
    if (file || !this.assets.find(`${path}/${INDEX}`)) return file;
    // Without the slash, the page's relative links would start one folder too high.
    const location = `${target.path}/${target.search && `?${target.search}`}`;
    return new Response(null, { status: 308, headers: { location, "cache-control": "no-cache" } });
  }

  private answerFile(request: Request, path: string): Response | Promise<Response> | undefined {
    const asset = this.assets.find(path);
    return asset && this.answerAsset(request, path, asset);
  }

  private answerAsset(request: Request, path: string, asset: Asset): Response | Promise<Response> {
    const { headers } = request;
    const encoding = asset.isCompressible && chooseEncoding(headers.get("accept-encoding"));
    if (!encoding || headers.has("range")) return respond(request, asset.plain);
    const variant = this.assets.findCompressed(path, asset, encoding);
    if (!(variant instanceof Promise)) return respond(request, variant);
    return variant.then((made) => {
      // If it could not be compressed, the file may have changed in the meantime.
      const current = made ?? this.assets.find(path)?.plain;
      return current ? respond(request, current) : notFound();
    });
  }
}

export const notFound = (): Response =>
  new Response("Not found.\n", {
    status: 404,
    headers: { "cache-control": "no-store", "x-content-type-options": "nosniff" },
  });
