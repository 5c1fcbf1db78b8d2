// An ordinary NDNts program: `peer.js publish|fetch UPLINK NAME [FILE]`.
import { readFileSync } from "node:fs";

import { openUplinks } from "@ndn/cli-common";
import { Version } from "@ndn/naming-convention2";
import { Name } from "@ndn/packet";
import { BufferChunkSource, discoverVersion, fetch, serve } from "@ndn/segmented-object";

const [verb, uplink, name, file] = process.argv.slice(2);
await openUplinks(uplink);

if (verb === "publish") {
  const source = new BufferChunkSource(readFileSync(file), { chunkSize: 4000 });
  serve(new Name(name).append(Version, 7), source, { producerPrefix: new Name(name) });
  setInterval(() => undefined, 1000);
} else {
  const content = await fetch(await discoverVersion(new Name(name)));
  process.stdout.write(content, () => process.exit(0));
}
