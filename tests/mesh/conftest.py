import pytest
from mesh.lab_chip import LabChip, clements, write_table

import sf_gaussian_tomo as tomo


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The file of a fit of `LabChip(clements(5))`."""
    folder = tmp_path_factory.mktemp("mesh")
    table = write_table(folder / "table.csv", *LabChip(clements(5)).readings(500))
    tomo.mesh.fit("clements:5", table, period=20, out=folder / "chip.json")
    return folder / "chip.json"


@pytest.fixture
def truth():
    return LabChip(clements(5))
