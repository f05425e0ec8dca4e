# A base station's panel: pairs slanted by ±45°, sector elements, and lengths in millimetres.
title: 2 × 8 panel of ±45° pairs, CDL-C
trials: 20
prior: none
array: {panel: 2x8, order: "pol,column,-row", spacing: 75mm, element: 38.901}
spectra: {shape: cdl-c, angles_deg: [-60, 60], xpr_db: 8}
conversion: {from_ghz: 1.95, to_ghz: 2.14}
scores: [covariance_error, estimation_loss]
methods:
  auto: {solver: auto}
  NNLS: {solver: nnls}
