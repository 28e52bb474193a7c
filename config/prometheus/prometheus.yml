global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: surveil
    static_configs:
      - targets: ["surveil:8000"]  # list every replica
    # Where [web] has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/surveil-token
