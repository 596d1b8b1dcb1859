# Loaded by every run. It overrides --profile key by key, so keep the two sets of keys apart.
scheduler: greedy
rerun-incomplete: true
cores: all
resources:
  jsoc: 1  # it takes one request at a time
