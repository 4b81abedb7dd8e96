# python -m apache_beam.yaml.main --yaml_pipeline_file=templates/yaml/example.yaml --runner=FnApiRunner
pipeline:
  type: chain
  transforms:
    - type: Create
      config:
        elements:
          - {second: 1, site: shop, page: /cart}
          - {second: 2, site: shop, page: /cart}
          - {second: 3, site: shop, page: /home}
          - {second: 4, site: shop, page: /help}
          - {second: 61, site: blog, page: /home}
    - type: AssignTimestamps
      config:
        language: python
        timestamp: second
    - type: Summarize
      windowing:
        type: fixed
        size: 60s
      config:
        item: page
        key: site
        stats: [distinct, entropy, "lp:3"]
        top: 1
    - type: LogForTesting

providers:
  - include: provider.yaml
