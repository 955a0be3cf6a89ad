# The manual as a site: `mkdocs serve`. The menu comes from docs/index.md.
site_name: agentd
site_dir: build/site
strict: true
hooks: [scripts/mkdocs_hooks.py]

theme:
  name: readthedocs
  # The highlighter would be fetched from another host.
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
