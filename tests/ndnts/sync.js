// A member of a sync group: `sync.js svs|psync GROUP NAME`. It publishes once for each line on
// standard input, and prints each member's name and sequence number as it learns them.
import { createInterface } from "node:readline";

import { openUplinks } from "@ndn/cli-common";
import { AltUri } from "@ndn/naming-convention2";
import { Name } from "@ndn/packet";
import { FullSync, makePSyncCompatParam } from "@ndn/psync";
import { SvSync } from "@ndn/svs";

const [protocol, group, name] = process.argv.slice(2);
await openUplinks();
const syncPrefix = new Name(group);
const sync =
  protocol === "svs"
    ? await SvSync.create({ syncPrefix, periodicTimeout: [1000, 0.1] })
    : new FullSync({ p: makePSyncCompatParam(), syncPrefix, syncInterestLifetime: 1000 });
sync.addEventListener("update", ({ id, hiSeqNum }) => {
  console.log(AltUri.ofName(id.name ?? id), hiSeqNum);
});
const own = sync.add(new Name(name));
for await (const _ of createInterface({ input: process.stdin })) own.seqNum++;
process.exit(0);
