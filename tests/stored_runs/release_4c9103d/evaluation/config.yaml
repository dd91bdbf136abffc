name: evaluation
run: /study/yes_or_no
data:
  path: /study/other/manifest.csv
