# An overlay on train.yaml: two channels, as for the stripped infant brains of iSeg-2017. No adult template is used.
with_t2: true
template: false
filled: false
loose: 0.0
old: 0.0
rescanned: 0.0
