# The 22 kV feeder of Tippachon and Rerkpreedapong (2009): 51 sections, 93 km and 3,958 customers.
# Its layout, lengths, load kVA and customers are theirs. Every impedance is assumed, as listed below.
# Line n is section n, and bus n is its far end; bus 0 is the substation's busbar.
version: 1
name: Feeder 51
frequency_hz: 50

assumptions:
  - The busbar's fault level is 250 MVA at most and 200 MVA at least, with R/X 0.1.
  - The infeed is solidly earthed, with Z0 = Z1, and holds 1.03 pu.
  - Trunk sections, which take no fuse, are 185 mm² covered aluminium rated 430 A,
    with Z1 = 0.18 + j0.33 Ω/km, Z0 = 0.33 + j1.55 Ω/km, C1 = 11 nF/km and C0 = 4.5 nF/km.
  - Laterals are 95 mm² covered aluminium rated 290 A,
    with Z1 = 0.36 + j0.36 Ω/km, Z0 = 0.51 + j1.58 Ω/km, C1 = 10 nF/km and C0 = 4.4 nF/km.
  - Conductors are at 80 °C in the minimum case, and withstand faults as XLPE-insulated aluminium does.
  - Each load draws 40% of its listed kVA, at a power factor of 0.95, at the far end of its section.

line_types:
  trunk:
    r_ohm_per_km: 0.18
    x_ohm_per_km: 0.33
    r0_ohm_per_km: 0.33
    x0_ohm_per_km: 1.55
    c_nf_per_km: 11
    c0_nf_per_km: 4.5
    ampacity_a: 430
    end_temperature_c: 80
    conductor: {material: aluminium, insulation: xlpe, section_mm2: 185}
  lateral:
    r_ohm_per_km: 0.36
    x_ohm_per_km: 0.36
    r0_ohm_per_km: 0.51
    x0_ohm_per_km: 1.58
    c_nf_per_km: 10
    c0_nf_per_km: 4.4
    ampacity_a: 290
    end_temperature_c: 80
    conductor: {material: aluminium, insulation: xlpe, section_mm2: 95}

sources:
  - {id: GRID, bus: 0, max_fault_mva: 250, min_fault_mva: 200, r_to_x: 0.1, x0_to_x1: 1, r0_to_x0: 0.1, voltage_pu: 1.03}

switches:   # the substation's breaker, then the two reclosers and 18 fuses as Zulpo (2012) placed them
  - {id: CB-1, bus: 0, line: 1}
  - {id: CB-23, bus: 22, line: 23}
  - {id: CB-31, bus: 22, line: 31}
  - {id: FS-4, bus: 2, line: 4}
  - {id: FS-6, bus: 5, line: 6}
  - {id: FS-8, bus: 7, line: 8}
  - {id: FS-11, bus: 9, line: 11}
  - {id: FS-12, bus: 9, line: 12}
  - {id: FS-16, bus: 15, line: 16}
  - {id: FS-18, bus: 17, line: 18}
  - {id: FS-20, bus: 19, line: 20}
  - {id: FS-24, bus: 23, line: 24}
  - {id: FS-32, bus: 31, line: 32}
  - {id: FS-37, bus: 36, line: 37}
  - {id: FS-40, bus: 39, line: 40}
  - {id: FS-41, bus: 39, line: 41}
  - {id: FS-42, bus: 41, line: 42}
  - {id: FS-44, bus: 43, line: 44}
  - {id: FS-46, bus: 45, line: 46}
  - {id: FS-48, bus: 47, line: 48}
  - {id: FS-50, bus: 49, line: 50}

buses:   # positions are for the diagram, and not to scale
  - {id: 0, kv: 22, position: [0, 0]}
  - {id: 1, kv: 22, position: [1, 0]}
  - {id: 2, kv: 22, position: [2, 1]}
  - {id: 3, kv: 22, position: [3, 1]}
  - {id: 4, kv: 22, position: [3, 2]}
  - {id: 5, kv: 22, position: [2, 0]}
  - {id: 6, kv: 22, position: [3, -1]}
  - {id: 7, kv: 22, position: [3, 0]}
  - {id: 8, kv: 22, position: [4, 2]}
  - {id: 9, kv: 22, position: [5, 2]}
  - {id: 10, kv: 22, position: [5, 3]}
  - {id: 11, kv: 22, position: [6, 3]}
  - {id: 12, kv: 22, position: [6, 2]}
  - {id: 13, kv: 22, position: [7, 2]}
  - {id: 14, kv: 22, position: [4, 0]}
  - {id: 15, kv: 22, position: [5, 0]}
  - {id: 16, kv: 22, position: [6, 1]}
  - {id: 17, kv: 22, position: [6, 0]}
  - {id: 18, kv: 22, position: [7, -1]}
  - {id: 19, kv: 22, position: [7, 0]}
  - {id: 20, kv: 22, position: [8, 1]}
  - {id: 21, kv: 22, position: [8, 0]}
  - {id: 22, kv: 22, position: [9, 0]}
  - {id: 23, kv: 22, position: [10, 2]}
  - {id: 24, kv: 22, position: [11, 3]}
  - {id: 25, kv: 22, position: [11, 4]}
  - {id: 26, kv: 22, position: [11, 2]}
  - {id: 27, kv: 22, position: [12, 3]}
  - {id: 28, kv: 22, position: [12, 2]}
  - {id: 29, kv: 22, position: [13, 2]}
  - {id: 30, kv: 22, position: [13, 3]}
  - {id: 31, kv: 22, position: [10, 0]}
  - {id: 32, kv: 22, position: [11, -1]}
  - {id: 33, kv: 22, position: [12, -1]}
  - {id: 34, kv: 22, position: [13, -1]}
  - {id: 35, kv: 22, position: [13, -3]}
  - {id: 36, kv: 22, position: [11, 0]}
  - {id: 37, kv: 22, position: [12, 1]}
  - {id: 38, kv: 22, position: [12, 0]}
  - {id: 39, kv: 22, position: [13, -2]}
  - {id: 40, kv: 22, position: [14, -3]}
  - {id: 41, kv: 22, position: [14, -2]}
  - {id: 42, kv: 22, position: [15, -2]}
  - {id: 43, kv: 22, position: [13, 0]}
  - {id: 44, kv: 22, position: [14, 1]}
  - {id: 45, kv: 22, position: [14, 0]}
  - {id: 46, kv: 22, position: [15, -1]}
  - {id: 47, kv: 22, position: [15, 0]}
  - {id: 48, kv: 22, position: [16, 1]}
  - {id: 49, kv: 22, position: [16, 0]}
  - {id: 50, kv: 22, position: [17, 0]}
  - {id: 51, kv: 22, position: [17, -1]}

lines:
  - {id: 1, from_bus: 0, to_bus: 1, length_km: 3.4, type: trunk}
  - {id: 2, from_bus: 1, to_bus: 2, length_km: 0.5, type: trunk}
  - {id: 3, from_bus: 2, to_bus: 3, length_km: 0.1, type: trunk}
  - {id: 4, from_bus: 2, to_bus: 4, length_km: 0.4, type: lateral}
  - {id: 5, from_bus: 1, to_bus: 5, length_km: 0.5, type: trunk}
  - {id: 6, from_bus: 5, to_bus: 6, length_km: 1.0, type: lateral}
  - {id: 7, from_bus: 5, to_bus: 7, length_km: 1.0, type: trunk}
  - {id: 8, from_bus: 7, to_bus: 8, length_km: 3.0, type: lateral}
  - {id: 9, from_bus: 8, to_bus: 9, length_km: 0.5, type: lateral}
  - {id: 10, from_bus: 8, to_bus: 10, length_km: 0.3, type: lateral}
  - {id: 11, from_bus: 9, to_bus: 11, length_km: 1.2, type: lateral}
  - {id: 12, from_bus: 9, to_bus: 12, length_km: 1.0, type: lateral}
  - {id: 13, from_bus: 12, to_bus: 13, length_km: 1.0, type: lateral}
  - {id: 14, from_bus: 7, to_bus: 14, length_km: 0.3, type: trunk}
  - {id: 15, from_bus: 14, to_bus: 15, length_km: 2.9, type: trunk}
  - {id: 16, from_bus: 15, to_bus: 16, length_km: 3.0, type: lateral}
  - {id: 17, from_bus: 15, to_bus: 17, length_km: 1.7, type: trunk}
  - {id: 18, from_bus: 17, to_bus: 18, length_km: 1.3, type: lateral}
  - {id: 19, from_bus: 17, to_bus: 19, length_km: 2.0, type: trunk}
  - {id: 20, from_bus: 19, to_bus: 20, length_km: 1.4, type: lateral}
  - {id: 21, from_bus: 19, to_bus: 21, length_km: 1.0, type: trunk}
  - {id: 22, from_bus: 21, to_bus: 22, length_km: 0.4, type: trunk}
  - {id: 23, from_bus: 22, to_bus: 23, length_km: 2.3, type: trunk}
  - {id: 24, from_bus: 23, to_bus: 24, length_km: 4.0, type: lateral}
  - {id: 25, from_bus: 23, to_bus: 25, length_km: 0.7, type: lateral}
  - {id: 26, from_bus: 23, to_bus: 26, length_km: 1.5, type: trunk}
  - {id: 27, from_bus: 26, to_bus: 27, length_km: 0.9, type: lateral}
  - {id: 28, from_bus: 26, to_bus: 28, length_km: 4.2, type: trunk}
  - {id: 29, from_bus: 28, to_bus: 29, length_km: 0.7, type: lateral}
  - {id: 30, from_bus: 28, to_bus: 30, length_km: 2.3, type: trunk}
  - {id: 31, from_bus: 22, to_bus: 31, length_km: 2.8, type: trunk}
  - {id: 32, from_bus: 31, to_bus: 32, length_km: 1.5, type: lateral}
  - {id: 33, from_bus: 32, to_bus: 33, length_km: 1.3, type: lateral}
  - {id: 34, from_bus: 33, to_bus: 34, length_km: 0.6, type: lateral}
  - {id: 35, from_bus: 33, to_bus: 35, length_km: 0.5, type: lateral}
  - {id: 36, from_bus: 31, to_bus: 36, length_km: 0.1, type: trunk}
  - {id: 37, from_bus: 36, to_bus: 37, length_km: 2.5, type: lateral}
  - {id: 38, from_bus: 36, to_bus: 38, length_km: 3.2, type: trunk}
  - {id: 39, from_bus: 38, to_bus: 39, length_km: 0.8, type: lateral}
  - {id: 40, from_bus: 39, to_bus: 40, length_km: 3.0, type: lateral}
  - {id: 41, from_bus: 39, to_bus: 41, length_km: 2.7, type: lateral}
  - {id: 42, from_bus: 41, to_bus: 42, length_km: 3.0, type: lateral}
  - {id: 43, from_bus: 38, to_bus: 43, length_km: 9.3, type: trunk}
  - {id: 44, from_bus: 43, to_bus: 44, length_km: 3.5, type: lateral}
  - {id: 45, from_bus: 43, to_bus: 45, length_km: 1.2, type: trunk}
  - {id: 46, from_bus: 45, to_bus: 46, length_km: 2.0, type: lateral}
  - {id: 47, from_bus: 45, to_bus: 47, length_km: 0.9, type: trunk}
  - {id: 48, from_bus: 47, to_bus: 48, length_km: 1.3, type: lateral}
  - {id: 49, from_bus: 47, to_bus: 49, length_km: 1.3, type: trunk}
  - {id: 50, from_bus: 49, to_bus: 50, length_km: 5.0, type: lateral}
  - {id: 51, from_bus: 49, to_bus: 51, length_km: 2.0, type: trunk}

loads:
  - {id: 4, bus: 4, p_kw: 57.0, q_kvar: 18.7, customers: 55}
  - {id: 6, bus: 6, p_kw: 83.6, q_kvar: 27.5, customers: 89}
  - {id: 8, bus: 8, p_kw: 475.0, q_kvar: 156.1, customers: 145}
  - {id: 9, bus: 9, p_kw: 34.2, q_kvar: 11.2, customers: 85}
  - {id: 10, bus: 10, p_kw: 34.2, q_kvar: 11.2, customers: 1}
  - {id: 11, bus: 11, p_kw: 169.1, q_kvar: 55.6, customers: 200}
  - {id: 12, bus: 12, p_kw: 273.6, q_kvar: 89.9, customers: 2}
  - {id: 13, bus: 13, p_kw: 11.4, q_kvar: 3.7, customers: 55}
  - {id: 15, bus: 15, p_kw: 57.0, q_kvar: 18.7, customers: 55}
  - {id: 16, bus: 16, p_kw: 19.0, q_kvar: 6.2, customers: 57}
  - {id: 17, bus: 17, p_kw: 22.8, q_kvar: 7.5, customers: 105}
  - {id: 18, bus: 18, p_kw: 117.8, q_kvar: 38.7, customers: 243}
  - {id: 19, bus: 19, p_kw: 129.2, q_kvar: 42.5, customers: 147}
  - {id: 20, bus: 20, p_kw: 11.4, q_kvar: 3.7, customers: 47}
  - {id: 21, bus: 21, p_kw: 809.4, q_kvar: 266.0, customers: 107}
  - {id: 22, bus: 22, p_kw: 95.0, q_kvar: 31.2, customers: 30}
  - {id: 23, bus: 23, p_kw: 296.4, q_kvar: 97.4, customers: 117}
  - {id: 24, bus: 24, p_kw: 231.8, q_kvar: 76.2, customers: 135}
  - {id: 25, bus: 25, p_kw: 30.4, q_kvar: 10.0, customers: 95}
  - {id: 26, bus: 26, p_kw: 22.8, q_kvar: 7.5, customers: 50}
  - {id: 27, bus: 27, p_kw: 41.8, q_kvar: 13.7, customers: 80}
  - {id: 28, bus: 28, p_kw: 224.2, q_kvar: 73.7, customers: 120}
  - {id: 29, bus: 29, p_kw: 34.2, q_kvar: 11.2, customers: 93}
  - {id: 30, bus: 30, p_kw: 64.6, q_kvar: 21.2, customers: 145}
  - {id: 31, bus: 31, p_kw: 182.4, q_kvar: 60.0, customers: 65}
  - {id: 32, bus: 32, p_kw: 912.0, q_kvar: 299.8, customers: 80}
  - {id: 33, bus: 33, p_kw: 79.8, q_kvar: 26.2, customers: 102}
  - {id: 34, bus: 34, p_kw: 19.0, q_kvar: 6.2, customers: 20}
  - {id: 35, bus: 35, p_kw: 38.0, q_kvar: 12.5, customers: 30}
  - {id: 37, bus: 37, p_kw: 38.0, q_kvar: 12.5, customers: 65}
  - {id: 38, bus: 38, p_kw: 182.4, q_kvar: 60.0, customers: 50}
  - {id: 39, bus: 39, p_kw: 190.0, q_kvar: 62.5, customers: 1}
  - {id: 40, bus: 40, p_kw: 171.0, q_kvar: 56.2, customers: 220}
  - {id: 41, bus: 41, p_kw: 57.0, q_kvar: 18.7, customers: 95}
  - {id: 42, bus: 42, p_kw: 41.8, q_kvar: 13.7, customers: 125}
  - {id: 43, bus: 43, p_kw: 22.8, q_kvar: 7.5, customers: 167}
  - {id: 44, bus: 44, p_kw: 57.0, q_kvar: 18.7, customers: 141}
  - {id: 45, bus: 45, p_kw: 19.0, q_kvar: 6.2, customers: 21}
  - {id: 46, bus: 46, p_kw: 53.2, q_kvar: 17.5, customers: 93}
  - {id: 47, bus: 47, p_kw: 13.7, q_kvar: 4.5, customers: 106}
  - {id: 48, bus: 48, p_kw: 22.8, q_kvar: 7.5, customers: 90}
  - {id: 49, bus: 49, p_kw: 11.4, q_kvar: 3.7, customers: 17}
  - {id: 50, bus: 50, p_kw: 60.8, q_kvar: 20.0, customers: 145}
  - {id: 51, bus: 51, p_kw: 513.0, q_kvar: 168.6, customers: 67}
