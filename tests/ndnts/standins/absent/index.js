// Stands in for packages that NDNts imports and these tests never call: the first naming
// convention, and PSync's Bloom filter, which npm could only get from GitHub.
export const Segment = undefined;
export const Version = undefined;
export const BloomFilter = undefined;
