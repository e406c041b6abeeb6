# The manual as a site, which Zensical builds.
site_name: mortgrid
site_description: Which mortality forecast to trust, where, and why
exclude_docs: /generate/
extra_css: [tables.css]

theme:
  font: false  # so that the pages load nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - guides/choose-method.md
      - guides/projection.md
      - guides/valuation.md
      - guides/portfolio.md
      - guides/own-method.md
      - guides/own-files.md
      - guides/cluster.md
      - guides/un-revisions.md
      - guides/r.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - reference/config.md
      - reference/models.md
      - reference/data.md
      - reference/cubes.md
      - reference/report.md
      - reference/methods.md
      - reference/glossary.md
  - Evidence:
      - Replication: evidence/replication.md
      - Skill: evidence/skill.md
      - Coverage: evidence/coverage.md
      - auto: evidence/auto.md
      - The UN: evidence/un.md
      - The world: evidence/world.md
      - Annuities: evidence/annuities.md
      - Advice: evidence/advice.md
      - Shocks: evidence/shocks.md
      - Causes: evidence/causes.md
      - Simulations: evidence/simulations.md
      - Data: evidence/data.md
      - Speed: evidence/speed.md
