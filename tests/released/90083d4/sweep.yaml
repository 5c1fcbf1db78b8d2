network: network.yaml
trace: trace.csv
strategies: [lce, greedy-caching]
caches: ['2']
seeds: [1]
warmup: 40
decay: 0.9
reactive: 0
