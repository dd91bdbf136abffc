# Handcrafted and VGGish (Brown et al.)
# frontend.parts.0.subset=A or B gives their smaller feature sets, and frontend.parts.1.weights=FILE
# avoids the download. Needs the `classical` extra.
audio:
  sample_rate: 22050
  trim: ends
frontend:
  name: joined
  parts:
    - name: handcrafted
      subset: C
    - name: vggish
model:
  name: lr
fitting:
  pca: [0.9, 0.7, 0.8, 0.95]
