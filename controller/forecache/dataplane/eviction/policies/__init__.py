"""One module for each compiled eviction policy. The registry takes the `POLICY` of each."""
