"""The page on the config, from the classes that check it."""

from docs.generate.settings import table_of
from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.schema import DataConfig, GridConfig
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.spec import SheetOptions, TableOptions

_PAGE = """# Config

A config is a TOML file. An unknown key is an error that suggests the nearest one. Most keys
under `[data]` and `[grid]` are also arguments of [`validate`](python.md#mortgridvalidate) and
`forecast`. There, `source` is `data`, and `countries` is the one under `[grid]`.

## [data]

{data}
## [grid]

Every combination of a model, an indicator, a jump-off rule and a base period is a *method*.
[Methods](methods.md) defines them. One model may give at most 50 million values for one population,
which bounds a worker's memory.

{grid}
## [models.NAME]

Such a table defines a variant of a model under a new name, given its `kind`. A table that is named
after a model changes that model's [options](models.md).

```toml
[models.lc]
kind = "lee_carter"
components = [1, 2, 3]
```

A list for an option that takes one value makes a *sweep*: here the variants `lc_components_1` to
`lc_components_3`, which the label `lc` names together. Several lists give every combination, up to
100. An option that takes a list is swept by a list of lists, and a parameter of your own function
if it is annotated as `int`, `float`, `str` or `bool`. An ensemble with `members = "lc"` and
`weights = "best"` tunes the option without hindsight.

Two kinds score forecasts that were made elsewhere. `published` is [the projection that came with a
revision of WPP](data.md#the-uns-projections), and `table` is [a table of
forecasts](data.md#tables-of-forecasts). Their key `source` names the files.

## [cluster]

This says [where a run is computed](../guides/cluster.md), and never changes its results.
`--workers` and `--scheduler` replace it.

{cluster}
## Options of tables

To say more about a table, write its source as a mapping. Name the file under `table`, or under the
variable that it holds: `deaths`, `exposure`, `population`, `mx`, `qx` or `lx`. Any table takes
these options:

{any_table}
A table of data also takes these:

{observations}
A table of forecasts also takes these, in its `[models.NAME]`:

{forecasts}"""


def page() -> str:
    """Return the page as Markdown."""
    of_data = DataConfig.model_fields
    common, every_kind = SheetOptions.model_fields, ClusterConfig.kinds_taking("kind")
    kinds = {
        key: f"For {', '.join(f'`{kind}`' for kind in taking)}."
        for key in ClusterConfig.model_fields
        if (taking := ClusterConfig.kinds_taking(key)) != every_kind
    }

    def further(options: type[SheetOptions]) -> str:
        return table_of({k: field for k, field in options.model_fields.items() if k not in common})

    return _PAGE.format(
        data=table_of({key: of_data[key] for key in ("source", "countries", "years")} | of_data),
        grid=table_of(GridConfig.model_fields),
        cluster=table_of(ClusterConfig.model_fields, kinds),
        any_table=table_of(common),
        observations=further(TableOptions),
        forecasts=further(ForecastOptions),
    )
