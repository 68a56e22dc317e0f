# Three Raspberry Pis, each with one sensor of layout.csv. The first also runs the broker,
# and records.
# docs/field-guide.md walks through it, and docs/deploying.md lists every key.
format: 1
run: field

broker:
  url: mqtts://pi1.local:8883
  listen: 0.0.0.0
  host: pi1

recorder: pi1

defaults:
  user: pi
  arch: arm64
  files: [range_sensor.py]

hosts:
  pi1:
    address: pi1.local
    nodes:
      west: command:python3 range_sensor.py --at 0,0
  pi2:
    address: pi2.local
    nodes:
      east: command:python3 range_sensor.py --at 10,0
  pi3:
    address: pi3.local
    nodes:
      north: command:python3 range_sensor.py --at 5,8
