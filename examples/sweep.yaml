network: campus.yaml
trace: access.log
strategies: [adaptive, lce, lcd, random]
caches: [2, 5, 10]
seeds: 3
