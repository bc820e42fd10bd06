import { createTransport } from "nodemailer";

const { SMTP_URL, MAIL_FROM = "notes@example.com", BETTER_AUTH_URL } = process.env;
const transport = SMTP_URL ? createTransport(SMTP_URL) : undefined;

/** Does not wait for the mail server, or a slow answer would tell a caller who has an account. */
export function sendMail(to: string, subject: string, text: string): void {
  if (transport) {
    transport
      .sendMail({ from: MAIL_FROM, to, subject, text })
      .catch((error) => console.error(`"${subject}" was not sent: ${error}`));
  } else if (BETTER_AUTH_URL) {
    // A deployed server must not put a reset link in its log.
    console.error(`"${subject}" was not sent: SMTP_URL is not set.`);
  } else {
    console.log(`Mail to ${to}: ${subject}\n${text}`);
  }
}
