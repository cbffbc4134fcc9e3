version: 1
description: A numerical feeder relay with typical ranges; no particular product.

ranges:
  # Taps are in secondary amperes: the pickup is the tap times the CT ratio.
  phase_tap_a: {min: 0.05, max: 20, step: 0.01}
  earth_tap_a: {min: 0.01, max: 20, step: 0.01}
  instant_tap_a: {min: 0.05, max: 150, step: 0.01}
  tms: {min: 0.02, max: 1.5, step: 0.01}
  curve_limit: 30       # multiples of pickup, above which the curve gets no faster
  instant_time_s: 0.03
  groups: 4
