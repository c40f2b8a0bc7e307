// Sizes a network's pipes for least cost, knowing nothing of Headworks but its .proto files.
//
//     npm install
//     node size_pipes.js HOST:PORT NETWORK.inp BEST.inp
//
// HEADWORKS_TOKEN and HEADWORKS_TLS_CA are used if they are set.
import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const [address, networkFile, bestFile] = process.argv.slice(2);
if (!bestFile) {
  console.error("usage: node size_pipes.js HOST:PORT NETWORK.inp BEST.inp");
  process.exit(2);
}

const protos = loadSync("headworks/v1/optimization.proto", {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  keepCase: true,
  enums: String,
  longs: Number,
  defaults: true,
});
const { OptimizationService } = grpc.loadPackageDefinition(protos).headworks.v1;

const { HEADWORKS_TOKEN: token, HEADWORKS_TLS_CA: authority } = process.env;
const client = new OptimizationService(
  address,
  authority ? grpc.credentials.createSsl(readFileSync(authority)) : grpc.credentials.createInsecure(),
  { "grpc.enable_http_proxy": 0, "grpc.max_receive_message_length": 256 << 20 },
);
const metadata = new grpc.Metadata();
if (token) metadata.set("authorization", `Bearer ${token}`);

const call = (method, request) =>
  new Promise((resolve, reject) =>
    client[method](request, metadata, (error, answer) => (error ? reject(error) : resolve(answer))),
  );

// On the wire every quantity is in SI units, which its field's name states.
const catalogue = [
  { diameter_m: 0.1, cost_per_m: 10 },
  { diameter_m: 0.15, cost_per_m: 15 },
  { diameter_m: 0.2, cost_per_m: 20 },
  { diameter_m: 0.3, cost_per_m: 30 },
];
const spec = {
  name: "Pipe sizing from Node",
  problem: {
    network: { inp: readFileSync(networkFile) },
    decisions: [{ pipe_size: { catalogue } }],
    constraints: [{ pressure: { min_m: 20 } }],
    objectives: [{ cost: {} }],
  },
  search: { evaluations: 5000 },
};

try {
  const { study } = await call("CreateStudy", { spec, request_id: randomUUID() });
  for await (const update of client.WatchStudy({ study_id: study.id }, metadata)) {
    console.error(update.study.state, update.study.progress?.evaluations ?? 0);
  }
  // One objective gives one design. For a front, follow next_page_token.
  const results = await call("GetResults", { study_id: study.id });
  if (results.study.error) throw new Error(results.study.error);
  const [best] = results.designs;
  writeFileSync(bestFile, best.inp);
  console.log(JSON.stringify({ id: study.id, feasible: best.feasible, cost: best.objectives[0].value }));
} catch (error) {
  console.error(`error: ${error.details ?? error.message}`);
  process.exitCode = 1;
} finally {
  client.close();
}
