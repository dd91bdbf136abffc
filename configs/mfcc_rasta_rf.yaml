# MFCC, RASTA-PLP, a forest (Grant et al.)
# Each loud frame is one observation for a random forest.
audio:
  activity_threshold: 0
  drop_frames_below_db: 40
frontend:
  name: joined
  parts:
    - name: mfcc
    - name: rasta_plp
model:
  name: rf
  trees: 100
  criterion: entropy
  max_depth: null
