version: 1
name: A recloser saves a fuse, unless the fault stays
site: ../sites/demo/site.yaml
steps:
  - fault: {bus: E1-6A, type: lg, temporary: true}
  - wait_s: 8   # the dead time, and then the reclaim time
  - expect: {cleared_within_s: 0.1, tripped: [R-E1M], closed: [CB-E1M, FS-E1-6A]}

  - fault: {bus: E1-6A, type: lg}
  - wait_s: 4
  - expect: {cleared: true, tripped: [R-E1M, F-E1-6A], open: [FS-E1-6A], closed: [CB-E1M], locked_out: []}
