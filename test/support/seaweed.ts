import { freePort } from "../../scripts/free-port.ts";
import { program } from "./programs.ts";
import { Project, Running, until } from "./project.ts";

const CREDENTIALS = { accessKeyId: "squeal", secretAccessKey: "only-for-tests" };

async function start() {
  const { accessKeyId: accessKey, secretAccessKey: secretKey } = CREDENTIALS;
  const identity = { name: "tests", credentials: [{ accessKey, secretKey }], actions: ["Admin"] };
  const folder = new Project({ "s3.json": { identities: [identity] } });
  const ports = Object.fromEntries(
    ["master", "volume", "filer", "s3"]
      .flatMap((part) => [`${part}.port`, `${part}.port.grpc`])
      .map((flag) => [flag, freePort()]),
  );
  const flags = {
    ...ports,
    dir: folder.directory,
    ip: "127.0.0.1",
    "ip.bind": "127.0.0.1",
    "master.telemetry": false,
    "master.raftHashicorp": true,
    "master.electionTimeout": "1s",
    "volume.max": 32,
    "master.volumeSizeLimitMB": 256,
    "s3.config": folder.path("s3.json"),
    "s3.port.iceberg": 0,
    "s3.localSocket": folder.path("s3.sock"),
    "filer.localSocket": folder.path("filer.sock"),
  };
  const args = Object.entries(flags).map(([flag, value]) => `-${flag}=${value}`);
  new Running([program("seaweedfs"), "server", "-s3", ...args], { cwd: folder.directory });
  const s3 = { ...CREDENTIALS, endpoint: `http://127.0.0.1:${ports["s3.port"]}`, bucket: "files" };
  const client = new Bun.S3Client(s3);
  const filer = `http://127.0.0.1:${ports["filer.port"]}/buckets/files`;
  // To its filer, a bucket is a folder.
  const isReady = async () => {
    await fetch(`${filer}/`, { method: "POST" });
    return client.write("ready", "yes");
  };
  await until(() => isReady().catch(() => Bun.sleep(200)), "SeaweedFS to start", 90_000);
  return { s3, client, filer };
}

let shared: ReturnType<typeof start> | undefined;
let prefixes = 0;

/** An empty place on a SeaweedFS server: its `storage` setting, and ways to look into it. */
export async function newBucket() {
  shared ??= start();
  const { s3, client, filer } = await shared;
  const prefix = `test-${++prefixes}/`;
  return {
    storage: { s3: { ...s3, prefix } },
    async list(): Promise<string[]> {
      const { contents = [] } = await client.list({ prefix });
      return contents.map(({ key }) => key.slice(prefix.length)).sort();
    },
    /** How many multipart uploads have been started, and neither finished nor abandoned. */
    async countUnfinished(): Promise<number> {
      const response = await fetch(`${filer}/.uploads/`, {
        headers: { accept: "application/json" },
      });
      return response.ok ? ((await response.json()).Entries?.length ?? 0) : 0;
    },
  };
}
