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
hooks: [docs/navigation.py]
