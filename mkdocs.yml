site_name: sccs-surveillance
use_directory_urls: false  # so that it can be read from disk
theme:
  name: readthedocs
  highlightjs: false  # which would load from another host
extra_css: [tables.css]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/install.md
      - how-to/databases.md
      - how-to/data-omop.md
      - how-to/data-models.md
      - how-to/data-custom-schema.md
      - data-from-r.md
      - how-to/code-lists.md
      - how-to/several-doses.md
      - how-to/recipes.md
      - how-to/programmes.md
      - how-to/planning.md
      - how-to/campaigns.md
      - how-to/concurrent.md
      - how-to/scans.md
      - how-to/sites.md
      - how-to/review.md
      - how-to/operations.md
      - how-to/mail.md
      - how-to/security.md
      - how-to/runbook.md
      - how-to/upgrading.md
      - how-to/development.md
  - Reference:
      - reference/configuration.md
      - reference/commands.md
      - reference/json.md
      - reference/python.md
      - reference/data.md
      - reference/feeds.md
      - reference/methods.md
      - reference/boundaries.md
      - reference/estimators.md
      - reference/diagnostics.md
      - reference/dashboard.md
      - reference/metrics.md
      - reference/glossary.md
  - Evidence:
      - evidence/error-rates.md
      - evidence/campaign-evidence.md
      - evidence/data-quality.md
      - evidence/scans.md
      - evidence/sites.md
      - evidence/estimators.md
      - evidence/published-results.md
      - evidence/performance.md
