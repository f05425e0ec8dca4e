# How much Algorithm 2 depends on μ.
title: NMSE against μ
sweep:
  methods.hybrid-nnls.mu: [1, 10, 100, 1e3, 1e4, 1e5, 1e6]
methods:
  EAPM: {solver: eapm}
  hybrid-nnls: {solver: hybrid-nnls}
