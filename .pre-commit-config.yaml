# The hooks use the active environment, so they have the versions of requirements.lock, as CI has.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter, markdown]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^mortgrid/
        pass_filenames: false
      - id: reference
        name: write the generated reference
        entry: python -m docs.generate
        language: system
        files: ^(mortgrid|docs/generate)/
        pass_filenames: false
