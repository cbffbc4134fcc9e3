# The 51-section feeder of Tippachon and Rerkpreedapong (2009). The relays and their CTs are our own choice.
version: 1
name: Feeder 51
network: network.yaml
accept_assumed_data: true   # every impedance is assumed; network.yaml lists them

links:
  mqtt: {host: 127.0.0.1, port: 1883}
  http: {host: 127.0.0.1, port: 8080}

relay_defaults:
  profile: generic
  curves: [iec_si, iec_vi]
  modbus: {host: 127.0.0.1}

relays:
  - {id: R-1, switch: CB-1, ct_ratio: 600/1, modbus: {port: 15121}}
  - {id: R-23, switch: CB-23, ct_ratio: 200/1, modbus: {port: 15122}}
  - {id: R-38, switch: CB-38, ct_ratio: 200/1, modbus: {port: 15123}}
