import { beforeAll, expect, test } from "bun:test";
import { Clients, giveFile, REFUSED } from "../support/libpq.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";

describeWith(POSTGRES, "openssl")("TLS to Postgres", () => {
  let clients: unknown;
  const servers = {};

  beforeAll(async () => {
    clients = await Clients.create();
    const { project } = clients;
    const openssl = async (line) =>
      expect(await project.exec(["openssl", ...line.split(" ")])).toMatchObject({ code: 0 });
    const issue = (name, more = "") =>
      openssl(
        `req -x509 -newkey rsa:2048 -nodes -keyout ${name}.key -out ${name}.crt -subj /CN=${name}${more}`,
      );
    const signed = " -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
    await Promise.all([issue("ca"), issue("other")]);
    await Promise.all([
      issue("server", `${signed} -sha384 -addext subjectAltName=DNS:localhost`),
      issue("client", signed),
    ]);
    await openssl("pkey -in client.key -aes256 -passout pass:sesame -out locked.key");
    project.write({
      "index.txt": "",
      "ca.cnf":
        "[ca]\ndefault_ca=own\n[own]\ndatabase=index.txt\ndefault_md=sha256\ndefault_crl_days=9",
      "home/.postgresql/root.crt": project.read("other.crt"),
      "empty.crt": "",
    });
    const authority = "ca -config ca.cnf -cert ca.crt -keyfile ca.key";
    await openssl(`${authority} -gencrl -out none.crl`);
    await openssl(`${authority} -revoke server.crt`);
    await openssl(`${authority} -gencrl -out revoked.crl`);
    for (const [name, settings] of Object.entries({
      tls: {},
      old: { ssl_max_protocol_version: "TLSv1.2" },
    })) {
      const server = ownServer({
        cluster_name: name,
        ssl: "on",
        ssl_ca_file: "ca.crt",
        ...settings,
      });
      for (const file of ["server.key", "server.crt", "ca.crt"])
        giveFile(server, file, project.read(file));
      giveFile(
        server,
        "pg_hba.conf",
        "hostssl all client all cert\nhost all bound all scram-sha-256\nhost all hashed all md5\nhost all plain all password\n" +
          "host all foreign all scram-sha-256\nhost all postgres all trust",
      );
      servers[name] = server.start();
    }
    await connect(servers.tls.url).unsafe(
      "CREATE ROLE client LOGIN SUPERUSER; CREATE ROLE bound LOGIN SUPERUSER PASSWORD 'x'",
    );
    await connect(servers.tls.url).unsafe(`
      CREATE ROLE plain LOGIN SUPERUSER PASSWORD 'é x'; CREATE ROLE "foreign" LOGIN SUPERUSER PASSWORD 'fi é';
      SET password_encryption = md5; CREATE ROLE hashed LOGIN SUPERUSER PASSWORD 'é x'`);
  });

  const ENCRYPTED = "|TLSv1.3";
  const LAX = {
    NODE_TLS_REJECT_UNAUTHORIZED: "0",
    NODE_EXTRA_CA_CERTS: "ca.crt",
    PGSSL: "disable",
  };

  test.each([
    ["", { PGSSLROOTCERT: "system" }, REFUSED],
    ["", { PGSSLROOTCERT: "system", ...LAX }, REFUSED],
    ["", { PGSSLROOTCERT: "system", SSL_CERT_FILE: "ca.crt" }, ENCRYPTED],
    ["host=127.0.0.1", { PGSSLROOTCERT: "system", SSL_CERT_FILE: "ca.crt" }, REFUSED],
    ["sslmode=require", { PGSSLROOTCERT: "system", SSL_CERT_FILE: "ca.crt" }, REFUSED],
    ["", { PGSSL: "disable", PGSSLMODE: "require" }, ENCRYPTED],
    ["sslmode=verify-full", { ...LAX, NODE_EXTRA_CA_CERTS: "other.crt" }, REFUSED],
    ["sslmode=verify-ca&sslrootcert=other.crt", LAX, REFUSED],
    ["sslmode=verify-full&sslrootcert=empty.crt", LAX, REFUSED],
    ["sslmode=verify-full&sslrootcert=ca.crt&host=127.0.0.1", LAX, REFUSED],
    ["sslmode=verify-ca&sslrootcert=ca.crt&host=127.0.0.1", {}, ENCRYPTED],
    ["sslmode=verify-ca&sslrootcert=other.crt&host=127.0.0.1", {}, REFUSED],
    ["sslmode=verify-ca&sslrootcert=ca.crt&sslcrl=revoked.crl&host=127.0.0.1", {}, REFUSED],
    ["hostaddr=127.0.0.1", { PGSSLMODE: "verify-full", PGSSLROOTCERT: "ca.crt" }, ENCRYPTED],
    [
      "sslmode=verify-full&sslrootcert=ca.crt",
      { PGSSLMODE: "disable", PGSSLROOTCERT: "other.crt" },
      ENCRYPTED,
    ],
    ["ssl=true", { PGSSLROOTCERT: "other.crt" }, REFUSED],
    ["sslmode=require", { HOME: "home" }, REFUSED],
    ["sslmode=disable", { TLS_DATABASE_URL: "postgres://", PGSSL: "require" }, "public|"],
    ["sslmode=verify-full&sslrootcert=ca.crt&sslcrl=none.crl", {}, ENCRYPTED],
    ["sslmode=verify-full&sslrootcert=ca.crt", { PGSSLCRL: "revoked.crl" }, REFUSED],
    ["user=client", { PGSSLCERT: "client.crt", PGSSLKEY: "client.key" }, "/CN=client"],
    ["user=client&sslcert=client.crt&sslkey=locked.key&sslpassword=sesame", {}, "/CN=client"],
    ["user=client&sslcert=client.crt&sslkey=client.key&sslcertmode=disable", {}, REFUSED],
    ["user=bound&password=x&channel_binding=require", {}, ENCRYPTED],
    ["user=bound&password=x&require_auth=scram-sha-256", {}, ENCRYPTED],
    ["user=bound&password=x&require_auth=!scram-sha-256", {}, REFUSED],
    ["user=bound&password=y", {}, REFUSED],
    ["user=bound&password=x&channel_binding=require&sslmode=disable", {}, REFUSED],
    ["user=bound&password=x&require_auth=scram-sha-256&sslmode=disable", {}, "public|"],
    ["user=foreign", { PGPASSWORD: "fi é" }, ENCRYPTED],
    ["user=hashed", { PGPASSWORD: "é x" }, ENCRYPTED],
    ["user=plain", { PGPASSWORD: "é x" }, ENCRYPTED],
    ["user=plain&require_auth=md5,scram-sha-256", { PGPASSWORD: "é x" }, REFUSED],
    ["user=plain&channel_binding=require", { PGPASSWORD: "é x" }, REFUSED],
    ["", { PGREQUIREAUTH: "scram-sha-256" }, REFUSED],
    ["sslmode=require&ssl_max_protocol_version=TLSv1.2", {}, "|TLSv1.2"],
    ["port=OLD&sslmode=require", { PGSSLMINPROTOCOLVERSION: "TLSv1.3" }, REFUSED],
  ])("?%s with %j is as strict as psql", async (query, env, expected) => {
    const url = `postgres://postgres@localhost:${servers.tls.port}/postgres?${query.replace("OLD", servers.old.port)}`;
    const { psql, ...squeal } = await clients.all(url, env);
    expect(psql).toEndWith(expected);
    expect(squeal).toEqual({ serve: psql, migrate: psql });
  });

  test.each([
    "\ufb01\u00a0e\u0301",
    "\u00aa\u05d0",
    "\u05d0\u00a01",
    "\u05d0\u00a0\u05d1",
    "\ufb01😀",
  ])("the server prepares the SCRAM password %j as psql does", async (password) => {
    await connect(servers.tls.url).unsafe(`ALTER ROLE "foreign" PASSWORD '${password}'`);
    const url = `postgres://foreign@localhost:${servers.tls.port}/postgres`;
    const { psql, serve } = await clients.all(url, { PGPASSWORD: password });
    expect([psql, serve]).toEqual([expect.stringContaining(ENCRYPTED), psql]);
  });

  test("with no sslrootcert, NODE_EXTRA_CA_CERTS names an authority, as for any Node program", async () => {
    const url = `postgres://postgres@localhost:${servers.tls.port}/postgres?sslmode=verify-full`;
    const { serve, migrate } = await clients.all(url, { NODE_EXTRA_CA_CERTS: "ca.crt" });
    expect([serve, migrate]).toEqual([expect.stringContaining(ENCRYPTED), serve]);
  });

  test.each([
    ["sslaccept=strict", REFUSED],
    ["sslaccept=strict&sslcert=ca.crt", ENCRYPTED],
    ["sslaccept=accept_invalid_certs&sslmode=require", ENCRYPTED],
  ])("Prisma's ?%s", async (query, expected) => {
    const { serve, migrate } = await clients.all(
      `postgres://postgres@localhost:${servers.tls.port}/postgres?${query}`,
    );
    expect(serve).toEndWith(expected);
    expect(migrate).toBe(serve);
  });
});
