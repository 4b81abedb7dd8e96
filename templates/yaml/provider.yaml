# Makes streamgauge's transform known to Beam YAML. The package must be installed.
- type: python
  config: {}
  transforms:
    Summarize: streamgauge.transforms.Summarize
