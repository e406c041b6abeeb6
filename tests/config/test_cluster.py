import pytest
from hypothesis import given
from hypothesis import strategies as st

from mortgrid import InputError
from mortgrid.clusters.base import Demand
from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.schema import Config
from mortgrid.settings import checked

SLURM = {"kind": "slurm", "workers": 2}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "slrum"}, "did you mean 'slurm'"),
        ({"worker": 2}, "did you mean 'workers'"),
        ({"kind": "slurm"}, "workers is missing"),
        ({"queue": "short"}, 'queue needs kind = "slurm" or'),
        ({"kind": "scheduler", "workers": 2}, "workers needs kind"),
        ({"workers": [5, 2]}, "the fewest and the most"),
        ({"workers": -1}, "from 0 to 10,000"),
        (SLURM | {"workers": 0}, "runs in this process"),
        ({"workers": 0, "dashboard": True}, "no dashboard"),
        ({"dashboard": "everywhere"}, "write true, a port"),
        ({"kind": "scheduler", "dashboard": True}, "dashboard needs kind"),
        (SLURM | {"memory": 4}, "with its unit"),
        (SLURM | {"memory": "1GB", "cores": 8}, "each needs 300MB"),
        (SLURM | {"walltime": "an hour"}, "01:30:00"),
        (SLURM | {"queue": "short\necho x"}, "without blanks"),
        (SLURM | {"account": "$(id)"}, "without blanks"),
        (SLURM | {"directives": ["--qos=a\necho x"]}, "one line"),
    ],
)
def test_a_bad_table_is_refused_by_its_key(table, message):
    with pytest.raises(InputError, match=f"^cluster.*{message}"):
        checked(Config, {"cluster": table})


@pytest.mark.parametrize(("text", "size"), [("4GB", 4e9), ("1.5 GiB", 1.5 * 2**30), ("500m", 5e8)])
def test_memory_is_written_as_people_write_it(text, size):
    assert ClusterConfig(**SLURM, memory=text).bytes_for_each_job == size


scalars = st.booleans() | st.integers() | st.floats() | st.text(max_size=5)


@given(st.sampled_from(list(ClusterConfig.model_fields)), scalars | st.lists(scalars, max_size=3))
def test_any_value_is_accepted_or_refused_with_a_message(key, value):
    try:
        message = "cluster" if checked(Config, {"cluster": SLURM | {key: value}}) else ""
    except InputError as error:
        message = str(error)
    assert message.startswith("cluster")


def test_demand_grows_with_the_work_and_shrinks_with_the_last_tasks():
    demand = Demand((2, 20), tasks=500)
    left = [(500, 5), (490, 80), (400, 5000), (100, 30), (7, 2), (1, 1)]
    assert [demand(*work) for work in left] == [2, 8, 20, 20, 7, 2]
    assert Demand((8, 8), tasks=3)(3, 1000) == 3
    assert Demand((0, 8), tasks=3)(3, 0.1) == 1
