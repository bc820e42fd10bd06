// What the first bytes of each kind of file look like, and how a browser may be given it.

export const UNKNOWN_TYPE = "application/octet-stream";
/** No check needs more of a file than this. */
export const HEAD_BYTES = 4096;

const MEDIA_TYPE = /^[a-z\d][\w!#$&^.+-]{0,126}\/[a-z\d][\w!#$&^.+-]{0,126}$/;

/** A type in lower case, without its parameters. Undefined if it is malformed. */
export function parseMediaType(text: string): string | undefined {
  const type = text.split(";")[0]?.trim().toLowerCase() ?? "";
  return MEDIA_TYPE.test(type) ? type : undefined;
}

/** A pattern for bytes that were read as Latin-1. A dot is any byte. */
const starting = (pattern: string): RegExp => new RegExp(`^(?:${pattern})`, "s");

const ZIP = starting("PK(\x03\x04|\x05\x06)");
const MP4 = starting("....ftyp");
const MATROSKA = starting("\x1a\x45\xdf\xa3");
const XML_PROLOGUE =
  "(\xef\xbb\xbf)?(\\s|<\\?[^>]*>|<!--([^-]|-[^-])*-->|<!DOCTYPE[^>[]*(\\[[^\\]]*\\]\\s*)?>)*";

/** Each signature, with its types. The first is what an untyped file with that signature is sent as. */
const SIGNATURES: [RegExp, ...string[]][] = [
  [starting("\x89PNG\r\n\x1a\n"), "image/png", "image/apng"],
  [starting("\xff\xd8\xff"), "image/jpeg", "image/jpg", "image/pjpeg"],
  [starting("GIF8[79]a"), "image/gif"],
  [starting("RIFF....WEBP"), "image/webp"],
  [starting("....ftyp(avi[fs]|m[is]f1.{0,40}avi[fs])"), "image/avif"],
  [starting("....ftyp(he[iv][cxms]|m[is]f1)"), "image/heic", "image/heif"],
  [starting("\xff\x0a|\0\0\0\x0cJXL "), "image/jxl"],
  [starting("BM.{12}[\x0c-\x7c]\0\0\0"), "image/bmp", "image/x-ms-bmp"],
  [starting("II[*+]\0|MM\0[*+]"), "image/tiff"],
  [starting("\0\0[\x01\x02]\0[^\0]\0"), "image/x-icon", "image/vnd.microsoft.icon"],
  [starting(`${XML_PROLOGUE}<(svg:)?svg[\\s>/]`), "image/svg+xml"],
  [starting("(\xef\xbb\xbf)?\\s*%PDF-"), "application/pdf"],
  [MP4, "video/mp4", "video/x-m4v", "video/3gpp", "audio/mp4", "audio/x-m4a", "audio/m4a"],
  [starting("....(ftyp|moov|mdat|wide|free)"), "video/quicktime"],
  [MATROSKA, "video/webm", "audio/webm", "video/x-matroska", "video/matroska"],
  [starting("RIFF....AVI "), "video/x-msvideo", "video/avi"],
  [starting("\0\0\x01[\xb3\xba]"), "video/mpeg"],
  [starting("OggS"), "audio/ogg", "video/ogg", "audio/opus", "application/ogg"],
  [starting("RIFF....WAVE"), "audio/wav", "audio/x-wav", "audio/wave", "audio/vnd.wave"],
  [starting("ID3|\xff[\xe0-\xfd]"), "audio/mpeg", "audio/mp3", "audio/aac"],
  [starting("fLaC|ID3"), "audio/flac", "audio/x-flac"],
  [starting("FORM....AIF"), "audio/aiff", "audio/x-aiff"],
  [
    ZIP,
    "application/zip",
    "application/x-zip-compressed",
    "application/epub+zip",
    "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "application/vnd.openxmlformats-officedocument.presentationml.presentation",
    "application/vnd.oasis.opendocument.text",
    "application/vnd.oasis.opendocument.spreadsheet",
    "application/vnd.oasis.opendocument.presentation",
  ],
  [starting("\x1f\x8b"), "application/gzip", "application/x-gzip"],
  [starting("7z\xbc\xaf\x27\x1c"), "application/x-7z-compressed"],
];

const TEXT = /^text\/|^application\/(.*\+)?(json|xml)$/;
const UTF_16 = starting("\xff\xfe|\xfe\xff");

const findSignature = (type: string): RegExp | undefined =>
  SIGNATURES.find((signature) => signature.includes(type))?.[0];

const asLatin1 = (head: Uint8Array): string =>
  Buffer.from(head.subarray(0, HEAD_BYTES)).toString("latin1");

/** The type that a file's first bytes show, if they show one. */
export function detectType(head: Uint8Array): string | undefined {
  const text = asLatin1(head);
  return SIGNATURES.find(([pattern]) => pattern.test(text))?.[1];
}

/** False if a file's first bytes show that it is not of a type. */
export function fitsType(type: string, head: Uint8Array): boolean {
  const text = asLatin1(head);
  const signature = findSignature(type);
  if (signature) return signature.test(text);
  return !TEXT.test(type) || !text.includes("\0") || UTF_16.test(text);
}

/** `image/*` takes only types that can be checked, or any bytes could pass as `image/other`. */
export function isAllowedType(type: string, allowed: string[]): boolean {
  if (allowed.includes(type)) return true;
  const [family] = type.split("/");
  if (!allowed.includes(`${family}/*`)) return false;
  return !/^(image|audio|video)\//.test(type) || findSignature(type) !== undefined;
}

/** Whether a browser can show a type with no chance of running its script. */
export function isSafeToShow(type: string): boolean {
  if (type === "text/plain" || type === "application/pdf") return true;
  return /^(image|audio|video)\/[^+]*$/.test(type) && findSignature(type) !== undefined;
}

/** Whether a page could load a type as its own code, which no header on the file would prevent. */
export const isCode = (type: string): boolean =>
  /script|^text\/(css|xsl)$|^application\/(wasm|xslt\+xml)$|^multipart\//.test(type);
