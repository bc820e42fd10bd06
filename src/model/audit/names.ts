// Guesses at what a table, a column or a variable is for, from its name.

/** `passwordHash` and `PASSWORD-HASH` both give `password_hash`. */
const snakeCase = (name: string): string =>
  name
    .replace(/([a-z\d])([A-Z])/g, "$1_$2")
    .toLowerCase()
    .replace(/[^a-z\d]+/g, "_");

const SECRET_WORDS = [
  "pass_?(?:word|wd|phrase|code)s?|pwd|pw|pass_?hash|secrets?|credentials?|salt|jwt",
  "(?:access|refresh|auth|api|session|reset)?tokens?",
  "(?:api|private|secret|access|signing|encryption|session|license|master)_?keys?",
  "(?:recovery|backup|reset|verification|confirmation|auth|security|mfa|2fa)_codes?|(?:t?otp|mfa)_seed",
  "(?:credit_)?card_number|credit_card|social_security_number|security_answer",
];
const SECRET_NUMBERS = "t?otp|pin|ssn|cvv|cvc|(?:reset|verification|confirmation|security)_code";
const ENCODING =
  "(?:_?(?:hash|hashed|digest|salt|encrypted|enc|ciphertext|plain|plaintext|value|code|pem|hex|md5|sha\\d*|bcrypt|\\d+))*";

/** The telling word comes last: `reset_token` is a secret, and `token_type` is not. */
const endingIn = (words: string): RegExp => new RegExp(`(?:^|_)(?:${words})${ENCODING}_?$`);
const SECRET_TEXT = endingIn([...SECRET_WORDS, SECRET_NUMBERS].join("|"));
const SECRET_NUMBER = endingIn(SECRET_NUMBERS);

/** Whether a column's name suggests a secret. Few secrets are numbers, so fewer names count. */
export const namesSecret = (name: string, holds: "text" | "number"): boolean =>
  (holds === "number" ? SECRET_NUMBER : SECRET_TEXT).test(snakeCase(name));

const hasWord = (words: string): ((name: string) => boolean) => {
  const pattern = new RegExp(`(?:^|_)(?:${words})(?:_|$)`);
  return (name) => pattern.test(snakeCase(name));
};

export const looksPublic = hasWord(
  "public|published|shared|visible|live|listed|global|everyone|featured|approved",
);
export const looksPrivate = hasWord("private|draft|hidden|secret|unlisted");
/** Words that may mean "for some others", as in a shared note or an approved expense. */
export const looksPartlyPublic = hasWord("shared|approved");
/** A column that stays private in a row that is public. */
export function looksPersonal(name: string): boolean {
  return namesPersonalData(name) || looksPrivate(name) || namesSecret(name, "text");
}
const namesPersonalData = hasWord(
  "e?mail|phone|mobile|address|street|ip|birth(?:day|date)?|dob|salary|balance|iban|internal",
);
/** A column that finds a row only for those who were given its value. */
export const looksLikeLink = hasWord("share|link|invite|code|key|hash|uuid|token|secret");
export const looksLikeTenant = hasWord(
  "(?:tenant|org|organi[sz]ation|account|workspace|team|company|site)(?:id)?s?",
);
export const looksLikeOwner = hasWord("(?:user|owner|author|creator|member|person)(?:id)?|by");

/** As `shop` and `shopId` do. */
export function sharesWord(left: string, right: string): boolean {
  const words = snakeCase(left).split("_");
  return snakeCase(right)
    .split("_")
    .some((word) => !/^(|ids?|uuid)$/.test(word) && words.includes(word));
}

const namesRank = hasWord("(?:super|sys)?admin(?:istrator)?s?|staff|superuser");
const denies = hasWord("not|non|no|false|0");
export const looksPrivileged = (name: string): boolean => namesRank(name) && !denies(name);

const MEMBERSHIP_WORDS = [
  "member|membership|participant|collaborator|teammate|enroll?ment|assignment",
  "access|acl|permission|grant|share|user|owner|editor|admin|staff",
];
const MEMBERSHIP = new RegExp(`(?:^|_)(?:${MEMBERSHIP_WORDS.join("|")})s?$`);

export const looksLikeMembership = (table: string): boolean => MEMBERSHIP.test(snakeCase(table));

export const looksLikeReference = (name: string): boolean =>
  /(?:^|_)(?:id|uuid)s?$/.test(snakeCase(name));
