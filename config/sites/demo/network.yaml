# An invented 20 kV network: three substations, six feeders and four open ties.
#
#                   NORTH
#                 N2     N1
#                  +--/--+
#                  /     /          / is an open tie
#                 S2     E1
#             SOUTH       EAST
#                 S1--/--E2
version: 1
name: Demo
frequency_hz: 50

line_types:
  cable-185:
    r_ohm_per_km: 0.164
    x_ohm_per_km: 0.117
    r0_ohm_per_km: 0.85
    x0_ohm_per_km: 0.38
    c_nf_per_km: 270
    c0_nf_per_km: 270
    ampacity_a: 360
    end_temperature_c: 90
    conductor: {material: aluminium, insulation: xlpe, section_mm2: 185}
  overhead-120:   # covered conductor
    r_ohm_per_km: 0.288
    x_ohm_per_km: 0.33
    r0_ohm_per_km: 0.44
    x0_ohm_per_km: 1.55
    c_nf_per_km: 11
    c0_nf_per_km: 4.5
    ampacity_a: 340
    end_temperature_c: 80
    conductor: {material: aluminium, insulation: xlpe, section_mm2: 120}
  overhead-95:
    r_ohm_per_km: 0.363
    x_ohm_per_km: 0.34
    r0_ohm_per_km: 0.51
    x0_ohm_per_km: 1.56
    c_nf_per_km: 10.5
    c0_nf_per_km: 4.4
    ampacity_a: 290
    end_temperature_c: 80
    conductor: {material: aluminium, insulation: xlpe, section_mm2: 95}

sources:
  - {id: GRID-N, bus: NORTH-110, max_fault_mva: 3500, min_fault_mva: 2200, r_to_x: 0.1, x0_to_x1: 1, r0_to_x0: 0.1, voltage_pu: 1.03}
  - {id: GRID-E, bus: EAST-110, max_fault_mva: 2500, min_fault_mva: 1500, r_to_x: 0.1, x0_to_x1: 1, r0_to_x0: 0.1, voltage_pu: 1.03}
  - {id: GRID-S, bus: SOUTH-110, max_fault_mva: 2000, min_fault_mva: 1200, r_to_x: 0.1, x0_to_x1: 1, r0_to_x0: 0.1, voltage_pu: 1.03}

transformers:
  - &transformer
    id: NT1
    hv_bus: NORTH-110
    lv_bus: NORTH
    rating_mva: 25
    hv_kv: 110
    lv_kv: 20
    uk_percent: 12
    ukr_percent: 0.45
    uk0_percent: 11
    ukr0_percent: 0.45
    vector_group: Dyn11
    lv_neutral_ohm: 6
  - {<<: *transformer, id: NT2, hv_bus: NORTH-110, lv_bus: NORTH}
  - {<<: *transformer, id: ET1, hv_bus: EAST-110, lv_bus: EAST}
  - {<<: *transformer, id: ST1, hv_bus: SOUTH-110, lv_bus: SOUTH}

generators:
  - id: G1
    bus: S1-3A
    rating_mva: 5
    kv: 20
    subtransient_pu: 0.18
    r_to_x: 0.07
    power_factor: 0.85
    p_kw: 4000
    q_kvar: 600
    earthing_ohm: unearthed

inverters:
  - {id: PV1, bus: E2-5A, rating_mva: 3, fault_current_pu: 1.2, p_kw: 2400, q_kvar: 0}

switches:
  # Incomers. Forward is from the bus into the element, so here it looks into the transformer.
  - {id: CB-NT1, bus: NORTH, transformer: NT1}
  - {id: CB-NT2, bus: NORTH, transformer: NT2}
  - {id: CB-ET1, bus: EAST, transformer: ET1}
  - {id: CB-ST1, bus: SOUTH, transformer: ST1}
  # Feeder breakers
  - {id: CB-N1, bus: NORTH, line: L-N1-1}
  - {id: CB-N2, bus: NORTH, line: L-N2-1}
  - {id: CB-E1, bus: EAST, line: L-E1-1}
  - {id: CB-E2, bus: EAST, line: L-E2-1}
  - {id: CB-S1, bus: SOUTH, line: L-S1-1}
  - {id: CB-S2, bus: SOUTH, line: L-S2-1}
  # Mid-line breakers
  - {id: CB-N1M, bus: N1-4, line: L-N1-5}
  - {id: CB-N2M, bus: N2-4, line: L-N2-5}
  - {id: CB-E1M, bus: E1-4, line: L-E1-5}
  - {id: CB-E2M, bus: E2-4, line: L-E2-5}
  - {id: CB-S1M, bus: S1-4, line: L-S1-5}
  - {id: CB-S2M, bus: S2-4, line: L-S2-5}
  # Ties
  - {id: TIE-N1-E1, bus: N1-7, line: L-N1-E1, normally_open: true}
  - {id: TIE-E2-S1, bus: E2-7, line: L-E2-S1, normally_open: true}
  - {id: TIE-S2-N2, bus: S2-7, line: L-S2-N2, normally_open: true}
  - {id: TIE-N1-N2, bus: N1-7, line: L-N1-N2, normally_open: true}
  # Generation
  - {id: CB-G1, bus: S1-3A, generator: G1, normally_open: true}
  - {id: CB-PV1, bus: E2-5A, inverter: PV1}
  # Sectionalisers, which have no relay
  - {id: SEC-N1, bus: N1-2, line: L-N1-3}
  - {id: SEC-E1, bus: E1-2, line: L-E1-3}
  - {id: SEC-S2, bus: S2-2, line: L-S2-3}
  - {id: SEC-N2-3A, bus: N2-3, line: L-N2-3A}
  # Fuse holders
  - {id: FS-N1-3A, bus: N1-3, line: L-N1-3A}
  - {id: FS-N1-6A, bus: N1-6, line: L-N1-6A}
  - {id: FS-N2-5A, bus: N2-5, line: L-N2-5A}
  - {id: FS-E1-3A, bus: E1-3, line: L-E1-3A}
  - {id: FS-E1-6A, bus: E1-6, line: L-E1-6A}
  - {id: FS-S1-5A, bus: S1-5, line: L-S1-5A}
  - {id: FS-S2-3A, bus: S2-3, line: L-S2-3A}
  - {id: FS-S2-6A, bus: S2-6, line: L-S2-6A}

buses:   # positions are for the diagram, and not to scale
  - {id: NORTH-110, kv: 110, position: [0, 16.5]}
  - {id: NORTH, kv: 20, position: [0, 14]}
  - {id: EAST-110, kv: 110, position: [18.5, -6]}
  - {id: EAST, kv: 20, position: [16, -6]}
  - {id: SOUTH-110, kv: 110, position: [-18.5, -6]}
  - {id: SOUTH, kv: 20, position: [-16, -6]}
  # Feeder N1
  - {id: N1-1, kv: 20, position: [2, 13.3]}
  - {id: N1-2, kv: 20, position: [3.5, 12.3]}
  - {id: N1-3, kv: 20, position: [4.4, 11]}
  - {id: N1-4, kv: 20, position: [4.7, 9.4]}
  - {id: N1-5, kv: 20, position: [4.5, 7.6]}
  - {id: N1-6, kv: 20, position: [3.8, 5.4]}
  - {id: N1-7, kv: 20, position: [2.5, 3]}
  - {id: N1-3A, kv: 20, position: [6, 11.7]}
  - {id: N1-6A, kv: 20, position: [5.4, 4.7]}
  # Feeder N2
  - {id: N2-1, kv: 20, position: [-2, 13.3]}
  - {id: N2-2, kv: 20, position: [-3.5, 12.3]}
  - {id: N2-3, kv: 20, position: [-4.4, 11]}
  - {id: N2-4, kv: 20, position: [-4.7, 9.4]}
  - {id: N2-5, kv: 20, position: [-4.5, 7.6]}
  - {id: N2-6, kv: 20, position: [-3.8, 5.4]}
  - {id: N2-7, kv: 20, position: [-2.5, 3]}
  - {id: N2-3A, kv: 20, position: [-6, 11.7]}
  - {id: N2-5A, kv: 20, position: [-6.3, 7.1]}
  # Feeder E1
  - {id: E1-1, kv: 20, position: [15.5, -3.7]}
  - {id: E1-2, kv: 20, position: [14.7, -1.8]}
  - {id: E1-3, kv: 20, position: [13.6, -0.3]}
  - {id: E1-4, kv: 20, position: [12.1, 0.7]}
  - {id: E1-5, kv: 20, position: [10.2, 1.2]}
  - {id: E1-6, kv: 20, position: [8, 1.3]}
  - {id: E1-7, kv: 20, position: [5.5, 1]}
  - {id: E1-3A, kv: 20, position: [14.8, 1]}
  - {id: E1-6A, kv: 20, position: [7.9, 3.1]}
  # Feeder E2
  - {id: E2-1, kv: 20, position: [14, -7.5]}
  - {id: E2-2, kv: 20, position: [12, -8.6]}
  - {id: E2-3, kv: 20, position: [9.9, -9.3]}
  - {id: E2-4, kv: 20, position: [7.8, -9.6]}
  - {id: E2-5, kv: 20, position: [5.7, -9.5]}
  - {id: E2-6, kv: 20, position: [3.6, -8.9]}
  - {id: E2-7, kv: 20, position: [1.5, -8]}
  - {id: E2-3A, kv: 20, position: [10.3, -11.1]}
  - {id: E2-5A, kv: 20, position: [5.5, -11.2]}
  # Feeder S1
  - {id: S1-1, kv: 20, position: [-14, -7.5]}
  - {id: S1-2, kv: 20, position: [-12, -8.6]}
  - {id: S1-3, kv: 20, position: [-9.9, -9.3]}
  - {id: S1-4, kv: 20, position: [-7.8, -9.6]}
  - {id: S1-5, kv: 20, position: [-5.7, -9.5]}
  - {id: S1-6, kv: 20, position: [-3.6, -8.9]}
  - {id: S1-7, kv: 20, position: [-1.5, -8]}
  - {id: S1-3A, kv: 20, position: [-10.3, -11.1]}
  - {id: S1-5A, kv: 20, position: [-5.5, -11.2]}
  # Feeder S2
  - {id: S2-1, kv: 20, position: [-15.5, -3.7]}
  - {id: S2-2, kv: 20, position: [-14.7, -1.8]}
  - {id: S2-3, kv: 20, position: [-13.6, -0.3]}
  - {id: S2-4, kv: 20, position: [-12.1, 0.7]}
  - {id: S2-5, kv: 20, position: [-10.2, 1.2]}
  - {id: S2-6, kv: 20, position: [-8, 1.3]}
  - {id: S2-7, kv: 20, position: [-5.5, 1]}
  - {id: S2-3A, kv: 20, position: [-14.8, 1]}
  - {id: S2-6A, kv: 20, position: [-7.9, 3.1]}

lines:
  # Feeder N1
  - {id: L-N1-1, from_bus: NORTH, to_bus: N1-1, length_km: 1.6, type: cable-185}
  - {id: L-N1-2, from_bus: N1-1, to_bus: N1-2, length_km: 1.8, type: cable-185}
  - {id: L-N1-3, from_bus: N1-2, to_bus: N1-3, length_km: 1.9, type: overhead-120}
  - {id: L-N1-4, from_bus: N1-3, to_bus: N1-4, length_km: 2.0, type: overhead-120}
  - {id: L-N1-5, from_bus: N1-4, to_bus: N1-5, length_km: 2.2, type: overhead-120}
  - {id: L-N1-6, from_bus: N1-5, to_bus: N1-6, length_km: 1.8, type: overhead-120}
  - {id: L-N1-7, from_bus: N1-6, to_bus: N1-7, length_km: 1.7, type: overhead-120}
  - {id: L-N1-3A, from_bus: N1-3, to_bus: N1-3A, length_km: 1.6, type: overhead-95}
  - {id: L-N1-6A, from_bus: N1-6, to_bus: N1-6A, length_km: 1.4, type: overhead-95}
  # Feeder N2
  - {id: L-N2-1, from_bus: NORTH, to_bus: N2-1, length_km: 1.5, type: cable-185}
  - {id: L-N2-2, from_bus: N2-1, to_bus: N2-2, length_km: 1.7, type: cable-185}
  - {id: L-N2-3, from_bus: N2-2, to_bus: N2-3, length_km: 1.6, type: overhead-120}
  - {id: L-N2-4, from_bus: N2-3, to_bus: N2-4, length_km: 1.8, type: overhead-120}
  - {id: L-N2-5, from_bus: N2-4, to_bus: N2-5, length_km: 1.9, type: overhead-120}
  - {id: L-N2-6, from_bus: N2-5, to_bus: N2-6, length_km: 1.7, type: overhead-120}
  - {id: L-N2-7, from_bus: N2-6, to_bus: N2-7, length_km: 1.6, type: overhead-120}
  - {id: L-N2-3A, from_bus: N2-3, to_bus: N2-3A, length_km: 1.8, type: overhead-95}
  - {id: L-N2-5A, from_bus: N2-5, to_bus: N2-5A, length_km: 1.2, type: overhead-95}
  # Feeder E1
  - {id: L-E1-1, from_bus: EAST, to_bus: E1-1, length_km: 1.4, type: cable-185}
  - {id: L-E1-2, from_bus: E1-1, to_bus: E1-2, length_km: 1.6, type: cable-185}
  - {id: L-E1-3, from_bus: E1-2, to_bus: E1-3, length_km: 2.0, type: overhead-120}
  - {id: L-E1-4, from_bus: E1-3, to_bus: E1-4, length_km: 2.1, type: overhead-120}
  - {id: L-E1-5, from_bus: E1-4, to_bus: E1-5, length_km: 2.3, type: overhead-120}
  - {id: L-E1-6, from_bus: E1-5, to_bus: E1-6, length_km: 2.0, type: overhead-120}
  - {id: L-E1-7, from_bus: E1-6, to_bus: E1-7, length_km: 1.8, type: overhead-120}
  - {id: L-E1-3A, from_bus: E1-3, to_bus: E1-3A, length_km: 1.5, type: overhead-95}
  - {id: L-E1-6A, from_bus: E1-6, to_bus: E1-6A, length_km: 1.9, type: overhead-95}
  # Feeder E2
  - {id: L-E2-1, from_bus: EAST, to_bus: E2-1, length_km: 1.3, type: cable-185}
  - {id: L-E2-2, from_bus: E2-1, to_bus: E2-2, length_km: 1.5, type: cable-185}
  - {id: L-E2-3, from_bus: E2-2, to_bus: E2-3, length_km: 1.8, type: overhead-120}
  - {id: L-E2-4, from_bus: E2-3, to_bus: E2-4, length_km: 1.9, type: overhead-120}
  - {id: L-E2-5, from_bus: E2-4, to_bus: E2-5, length_km: 2.0, type: overhead-120}
  - {id: L-E2-6, from_bus: E2-5, to_bus: E2-6, length_km: 1.9, type: overhead-120}
  - {id: L-E2-7, from_bus: E2-6, to_bus: E2-7, length_km: 1.6, type: overhead-120}
  - {id: L-E2-3A, from_bus: E2-3, to_bus: E2-3A, length_km: 1.2, type: overhead-95}
  - {id: L-E2-5A, from_bus: E2-5, to_bus: E2-5A, length_km: 1.6, type: overhead-95}
  # Feeder S1
  - {id: L-S1-1, from_bus: SOUTH, to_bus: S1-1, length_km: 1.5, type: cable-185}
  - {id: L-S1-2, from_bus: S1-1, to_bus: S1-2, length_km: 1.6, type: cable-185}
  - {id: L-S1-3, from_bus: S1-2, to_bus: S1-3, length_km: 1.9, type: overhead-120}
  - {id: L-S1-4, from_bus: S1-3, to_bus: S1-4, length_km: 2.2, type: overhead-120}
  - {id: L-S1-5, from_bus: S1-4, to_bus: S1-5, length_km: 2.1, type: overhead-120}
  - {id: L-S1-6, from_bus: S1-5, to_bus: S1-6, length_km: 1.9, type: overhead-120}
  - {id: L-S1-7, from_bus: S1-6, to_bus: S1-7, length_km: 1.8, type: overhead-120}
  - {id: L-S1-3A, from_bus: S1-3, to_bus: S1-3A, length_km: 1.7, type: overhead-95}
  - {id: L-S1-5A, from_bus: S1-5, to_bus: S1-5A, length_km: 1.3, type: overhead-95}
  # Feeder S2
  - {id: L-S2-1, from_bus: SOUTH, to_bus: S2-1, length_km: 1.2, type: cable-185}
  - {id: L-S2-2, from_bus: S2-1, to_bus: S2-2, length_km: 1.6, type: cable-185}
  - {id: L-S2-3, from_bus: S2-2, to_bus: S2-3, length_km: 1.7, type: overhead-120}
  - {id: L-S2-4, from_bus: S2-3, to_bus: S2-4, length_km: 1.8, type: overhead-120}
  - {id: L-S2-5, from_bus: S2-4, to_bus: S2-5, length_km: 2.0, type: overhead-120}
  - {id: L-S2-6, from_bus: S2-5, to_bus: S2-6, length_km: 1.8, type: overhead-120}
  - {id: L-S2-7, from_bus: S2-6, to_bus: S2-7, length_km: 1.5, type: overhead-120}
  - {id: L-S2-3A, from_bus: S2-3, to_bus: S2-3A, length_km: 1.4, type: overhead-95}
  - {id: L-S2-6A, from_bus: S2-6, to_bus: S2-6A, length_km: 1.5, type: overhead-95}
  # Ties
  - {id: L-N1-E1, from_bus: N1-7, to_bus: E1-7, length_km: 1.2, type: overhead-120}
  - {id: L-E2-S1, from_bus: E2-7, to_bus: S1-7, length_km: 1.0, type: overhead-120}
  - {id: L-S2-N2, from_bus: S2-7, to_bus: N2-7, length_km: 1.1, type: overhead-120}
  - {id: L-N1-N2, from_bus: N1-7, to_bus: N2-7, length_km: 1.5, type: overhead-120}

loads:
  # Feeder N1
  - {id: LD-N1-1, bus: N1-1, p_kw: 520, q_kvar: 170, customers: 260}
  - {id: LD-N1-2, bus: N1-2, p_kw: 460, q_kvar: 150, customers: 230}
  - {id: LD-N1-3, bus: N1-3, p_kw: 340, q_kvar: 110, customers: 170}
  - {id: LD-N1-4, bus: N1-4, p_kw: 280, q_kvar: 90, customers: 140}
  - {id: LD-N1-5, bus: N1-5, p_kw: 260, q_kvar: 85, customers: 130}
  - {id: LD-N1-6, bus: N1-6, p_kw: 220, q_kvar: 75, customers: 110}
  - {id: LD-N1-7, bus: N1-7, p_kw: 200, q_kvar: 65, customers: 100}
  - {id: LD-N1-3A, bus: N1-3A, p_kw: 180, q_kvar: 60, customers: 90}
  - {id: LD-N1-6A, bus: N1-6A, p_kw: 140, q_kvar: 45, customers: 70}
  # Feeder N2
  - {id: LD-N2-1, bus: N2-1, p_kw: 560, q_kvar: 185, customers: 280}
  - {id: LD-N2-2, bus: N2-2, p_kw: 480, q_kvar: 160, customers: 240}
  - {id: LD-N2-3, bus: N2-3, p_kw: 360, q_kvar: 120, customers: 180}
  - {id: LD-N2-4, bus: N2-4, p_kw: 300, q_kvar: 100, customers: 150}
  - {id: LD-N2-5, bus: N2-5, p_kw: 280, q_kvar: 90, customers: 140}
  - {id: LD-N2-6, bus: N2-6, p_kw: 240, q_kvar: 80, customers: 120}
  - {id: LD-N2-7, bus: N2-7, p_kw: 220, q_kvar: 75, customers: 110}
  - {id: LD-N2-3A, bus: N2-3A, p_kw: 200, q_kvar: 65, customers: 100}
  - {id: LD-N2-5A, bus: N2-5A, p_kw: 160, q_kvar: 55, customers: 80}
  # Feeder E1
  - {id: LD-E1-1, bus: E1-1, p_kw: 440, q_kvar: 145, customers: 220}
  - {id: LD-E1-2, bus: E1-2, p_kw: 400, q_kvar: 130, customers: 200}
  - {id: LD-E1-3, bus: E1-3, p_kw: 300, q_kvar: 100, customers: 150}
  - {id: LD-E1-4, bus: E1-4, p_kw: 260, q_kvar: 85, customers: 130}
  - {id: LD-E1-5, bus: E1-5, p_kw: 240, q_kvar: 80, customers: 120}
  - {id: LD-E1-6, bus: E1-6, p_kw: 200, q_kvar: 65, customers: 100}
  - {id: LD-E1-7, bus: E1-7, p_kw: 180, q_kvar: 60, customers: 90}
  - {id: LD-E1-3A, bus: E1-3A, p_kw: 160, q_kvar: 55, customers: 80}
  - {id: LD-E1-6A, bus: E1-6A, p_kw: 120, q_kvar: 40, customers: 60}
  # Feeder E2
  - {id: LD-E2-1, bus: E2-1, p_kw: 480, q_kvar: 160, customers: 240}
  - {id: LD-E2-2, bus: E2-2, p_kw: 420, q_kvar: 140, customers: 210}
  - {id: LD-E2-3, bus: E2-3, p_kw: 320, q_kvar: 105, customers: 160}
  - {id: LD-E2-4, bus: E2-4, p_kw: 260, q_kvar: 85, customers: 130}
  - {id: LD-E2-5, bus: E2-5, p_kw: 220, q_kvar: 75, customers: 110}
  - {id: LD-E2-6, bus: E2-6, p_kw: 220, q_kvar: 75, customers: 110}
  - {id: LD-E2-7, bus: E2-7, p_kw: 200, q_kvar: 65, customers: 100}
  - {id: LD-E2-3A, bus: E2-3A, p_kw: 160, q_kvar: 55, customers: 80}
  - {id: LD-E2-5A, bus: E2-5A, p_kw: 120, q_kvar: 40, customers: 60}
  # Feeder S1
  - {id: LD-S1-1, bus: S1-1, p_kw: 500, q_kvar: 165, customers: 250}
  - {id: LD-S1-2, bus: S1-2, p_kw: 440, q_kvar: 145, customers: 220}
  - {id: LD-S1-3, bus: S1-3, p_kw: 320, q_kvar: 105, customers: 160}
  - {id: LD-S1-4, bus: S1-4, p_kw: 280, q_kvar: 90, customers: 140}
  - {id: LD-S1-5, bus: S1-5, p_kw: 260, q_kvar: 85, customers: 130}
  - {id: LD-S1-6, bus: S1-6, p_kw: 240, q_kvar: 80, customers: 120}
  - {id: LD-S1-7, bus: S1-7, p_kw: 180, q_kvar: 60, customers: 90}
  - {id: LD-S1-3A, bus: S1-3A, p_kw: 160, q_kvar: 55, customers: 80}
  - {id: LD-S1-5A, bus: S1-5A, p_kw: 120, q_kvar: 40, customers: 60}
  # Feeder S2
  - {id: LD-S2-1, bus: S2-1, p_kw: 420, q_kvar: 140, customers: 210}
  - {id: LD-S2-2, bus: S2-2, p_kw: 380, q_kvar: 125, customers: 190}
  - {id: LD-S2-3, bus: S2-3, p_kw: 300, q_kvar: 100, customers: 150}
  - {id: LD-S2-4, bus: S2-4, p_kw: 240, q_kvar: 80, customers: 120}
  - {id: LD-S2-5, bus: S2-5, p_kw: 220, q_kvar: 75, customers: 110}
  - {id: LD-S2-6, bus: S2-6, p_kw: 200, q_kvar: 65, customers: 100}
  - {id: LD-S2-7, bus: S2-7, p_kw: 160, q_kvar: 55, customers: 80}
  - {id: LD-S2-3A, bus: S2-3A, p_kw: 160, q_kvar: 55, customers: 80}
  - {id: LD-S2-6A, bus: S2-6A, p_kw: 120, q_kvar: 40, customers: 60}
