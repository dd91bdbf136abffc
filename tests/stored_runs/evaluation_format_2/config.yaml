name: e
run: /study/run
data:
  path: /study/other/manifest.csv
